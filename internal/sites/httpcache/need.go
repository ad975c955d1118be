package httpcache

import (
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// timing is where a request stands in a stream's playback. It is worked out once, when first asked for.
type timing struct {
	fetch.Need
	segment *coordinator.Part
	// The request is for a track from position up to next: segments, or bytes of one file.
	track          string
	position, next int64
}

// timing tells the miss path how soon the player needs the answer, which only a manifest can show.
func (x *transaction) timing() *timing {
	if x.timed != nil {
		return x.timed
	}
	t := &timing{Need: fetch.Need{Asked: time.Now()}}
	x.timed = t
	if part, whole := x.streams.PartOf(x.place); whole {
		t.segment, t.track = &part, x.device+x.video().ID+part.Rendition
		t.position, t.next = part.Position, part.Position+1
		if x.ranges == nil {
			t.Duration = x.streams.DurationOf(x.place, x.device)
		}
	} else if x.Role.IsMedia() && len(x.ranges) == 1 {
		t.Span, t.track = byterange.Guess(x.ranges), x.device+x.key
		t.position, t.next = t.Span.Start, t.Span.End
		t.Duration = x.streams.DurationOfRange(x.place, x.device, t.Span)
	}
	if t.Duration > 0 {
		t.Buffered = x.buffers.Level(t.track, t.position)
	}
	return t
}

func (x *transaction) request() fetch.Request {
	t := x.timing()
	return fetch.Request{
		VideoID: x.video().ID, Resource: x.resource, Host: x.r.URL.Host, Segment: t.segment, Want: byterange.Guess(x.ranges), Need: t.Need,
	}
}

// noteSent adds an answer to what its player is reckoned to have buffered.
func (x *transaction) noteSent() {
	if t := x.timing(); t.Duration > 0 && x.relay == x.viewers && x.r.Method == http.MethodGet {
		x.buffers.Sent(t.track, t.position, t.next, t.Duration)
	}
}
