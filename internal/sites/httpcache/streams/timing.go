package streams

import (
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// Timing is where a request stands in a stream's playback.
type Timing struct {
	fetch.Need
	Segment *coordinator.Part
	// The request is for a Track from Position up to Next: segments, or bytes of one file.
	Track          string
	Position, Next int64
}

// TimingOf tells the miss path how soon a player needs some ranges of a file, which only a manifest can show.
func (s *Index) TimingOf(at Place, device, file string, ranges []byterange.Range) *Timing {
	t := &Timing{Need: fetch.Need{Asked: time.Now()}}
	if part, whole := s.PartOf(at); whole {
		t.Segment, t.Track = &part, device+at.Stream.ID+part.Rendition
		t.Position, t.Next = part.Position, part.Position+1
		if ranges == nil {
			t.Duration = s.DurationOf(at, device)
		}
	} else if at.Role.IsMedia() && len(ranges) == 1 {
		t.Span, t.Track = byterange.Guess(ranges), device+file
		t.Position, t.Next = t.Span.Start, t.Span.End
		t.Duration = s.DurationOfRange(at, device, t.Span)
	}
	return t
}
