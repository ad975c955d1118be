package streams

import (
	"fmt"
	"hash/fnv"
	"slices"
	"strconv"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/media/manifest"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/hostrule"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

const (
	// initSequence puts a track's init segments just before its first segment.
	initSequence = -1
	// durationPrecision hides the few milliseconds by which segments differ, so that every copy of a live manifest gives one step.
	durationPrecision = 500 * time.Millisecond
)

// PartOf returns the part that a file is, which is the same for every viewer of its stream. A low-latency part counts as
// its segment. It reports false for a file that holds many segments, or that no manifest lists as media.
func (s *Index) PartOf(at Place) (coordinator.Part, bool) {
	if !at.Role.IsMedia() || at.rendition == 0 {
		return coordinator.Part{}, false
	}
	return coordinator.Part{Rendition: "track " + strconv.FormatUint(at.rendition, 16), Position: at.sequence}, true
}

// renditionOf names a track of a manifest whose own place is given. It returns zero for a track that is read by ranges.
func renditionOf(m *manifest.Manifest, track manifest.Track, own Place, named hostrule.Rules) uint64 {
	isRange := func(segment manifest.Segment) bool { return segment.Range.Len() > 0 }
	oneFile := m.Format == manifest.DASH && len(track.Listed) == 1 && slotAt(track, 0).Duration == 0
	name := fnv.New64a()
	switch {
	case oneFile || slices.ContainsFunc(track.Listed, isRange):
		return 0
	case track.Template != nil:
		// Periods come and go, and may each count from 1. The template is what tells their segments apart.
		fmt.Fprint(name, named.ResourceOf(track.Template.Pattern))
	case m.Format == manifest.HLS && track.Playlist == "" && own.rendition != 0:
		return own.rendition
	case m.Format == manifest.HLS:
		// A playlist's URL may have a viewer's session in it, so what is said of the playlist names it.
		fmt.Fprintln(name, track.Kind, track.Group, track.Name, track.Bandwidth, track.Height)
	default:
		fmt.Fprintln(name, track.Kind, track.Name, track.Bandwidth, track.Height)
	}
	return name.Sum64() | 1
}

// stepOf returns the usual distance between the numbers in a template's URLs, by which its segments are counted.
func stepOf(timescale int64, usual time.Duration) int64 {
	rounded := max(usual.Round(durationPrecision), durationPrecision)
	return int64(min(max(rounded.Seconds()*float64(timescale), 1), 1<<61))
}

func slotAt(track manifest.Track, position int64) manifest.Slot {
	for _, slot := range track.From(position) {
		return slot
	}
	return manifest.Slot{}
}

// DurationOf returns the playing time of a segment that is a whole file, or zero if that is not known.
func (s *Index) DurationOf(at Place, device string) time.Duration {
	if at.Role != Segment {
		return 0
	}
	if track, _ := s.TrackAt(at, device); track.Template != nil {
		if listed := slotAt(track, at.Position).Duration; listed > 0 {
			return listed
		}
	}
	return at.duration
}

// DurationOfRange returns the playing time of some bytes of a file whose ranges a manifest lists as segments, or zero
// if that is not known. A segment that the span covers in part counts in proportion.
func (s *Index) DurationOfRange(at Place, device string, span byterange.Span) (total time.Duration) {
	track, _ := s.TrackAt(at, device)
	if at.Role != Part || at.Position < 0 || at.Position >= int64(len(track.Listed)) {
		return 0
	}
	file := track.Listed[at.Position].URL
	for segment, slot := range track.From(at.Position) {
		if segment.URL != file || segment.Range.Start >= span.End {
			break
		}
		if covered := segment.Range.Within(span).Len(); covered > 0 {
			total += time.Duration(float64(slot.Duration) * float64(covered) / float64(segment.Range.Len()))
		}
	}
	return total
}

// BroadcastTrack names one run of the track that a segment is in, or is "" for anything else. An init segment
// is left out, since it is the same for many streams. The name means nothing on another machine.
func (s *Index) BroadcastTrack(at Place) string {
	if !at.Role.IsMedia() || at.rendition == 0 || at.sequence == initSequence {
		return ""
	}
	return fmt.Sprintf("%x %x %x", at.listing, at.rendition, s.StartOf(at).UnixNano())
}
