package httpcache

import (
	"context"
	"net/url"
	"strconv"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/media/manifest"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/entries"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/hostrule"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/streams"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

const (
	// segmentsAhead bounds what is wasted when a player seeks or changes quality.
	segmentsAhead = 3
	// maxPrefetch bounds a segment that is fetched ahead, since a "segment" may be a whole film.
	maxPrefetch = 16 << 20
)

// prefetchNext gets the segments after this one from peers, before the player asks.
// The origin authorises each as it would for the player, and sends a sample of it.
func (x *transaction) prefetchNext(current fetch.Span) {
	next := x.nextSegments(current)
	if len(next) == 0 || x.relay != x.viewers {
		return
	}
	like := x.plainRequest()
	x.inBackground(func(ctx context.Context) {
		for _, segment := range next {
			r := like.Clone(ctx)
			var err error
			// The viewer's cookies are for this origin alone.
			if r.URL, err = url.Parse(segment.URL); err != nil || !hostrule.SameOrigin(r.URL, like.URL) {
				return
			}
			if own, _ := x.internalTransaction(r); !own.prefetch(segment.Range) {
				return
			}
		}
	})
}

// nextSegments goes by the exact URL, so that one viewer's tokens are never sent for another.
func (x *transaction) nextSegments(current fetch.Span) (next []manifest.Segment) {
	found := false
	track, _ := x.streams.TrackAt(x.place, x.Device)
	for segment := range track.From(x.place.Position) {
		if found {
			next = append(next, segment)
			if len(next) == segmentsAhead {
				break
			}
			continue
		}
		if target, err := url.Parse(segment.URL); err != nil || x.rules.Name(target).URL != x.URL {
			break
		}
		found = segment.Range.Len() == 0 || segment.Range.End >= current.End
	}
	return next
}

// prefetch stores a span, or all if it is empty, from peers. It reports whether to go on to the next segment.
func (x *transaction) prefetch(span fetch.Span) bool {
	flight, leads := x.flights.Join("ahead " + relay.Digest(x.Resource, strconv.FormatInt(span.Start, 10)))
	if !leads {
		return true
	}
	defer flight.Finish()
	x.heldElsewhere = true
	if x.Role == streams.KeyFile || !x.isReusable() {
		return false
	}
	if span.Len() > 0 {
		x.ranges = []byterange.Range{{First: span.Start, Last: span.End - 1}}
	}
	usable, _, body := x.lookUp()
	if body != nil {
		defer body.Close()
	}
	e := x.stored
	if e != nil && x.holdsAll(e) {
		return true
	}
	var reader *fetch.Reader
	if usable && e.Media != nil {
		reader = x.open(e)
	} else {
		reader = x.reauthorise()
		e = x.answered
	}
	if reader == nil {
		return false
	}
	defer reader.Close()
	x.runAfterFirstByte()
	if !x.usesCampus(e.Media) {
		return false
	}
	if span.Len() == 0 {
		span.End = e.Length()
	}
	span = span.Within(fetch.Span{End: min(e.Length(), span.Start+maxPrefetch)})
	if x.entries.Coverage(e.Media, span) == entries.AllHeld {
		return true
	}
	// With nothing sent, a neighbouring range may have brought it meanwhile.
	return reader.Prefetch(x.r.Context(), span) > 0 || x.entries.Coverage(e.Media, span) == entries.AllHeld
}
