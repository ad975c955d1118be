package httpcache

import (
	"context"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/media/manifest"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/byterange"
	"github.com/potluck-cache/potluck/internal/web/httpserve"
)

const (
	errandTimeout = time.Minute
	// segmentsAhead bounds what is wasted when a player seeks or changes quality.
	segmentsAhead = 3
	// maxAhead bounds a segment that is fetched ahead, since a "segment" may be a whole film.
	maxAhead = 16 << 20
)

// sink takes the answer to a request that the cache makes of itself.
type sink struct {
	header http.Header
	code   int
	write  func([]byte) error // may be nil
}

func (s *sink) Header() http.Header { return s.header }
func (s *sink) Flush()              {}

func (s *sink) WriteHeader(code int) { s.code = code }

func (s *sink) Write(p []byte) (int, error) {
	if s.write == nil {
		return len(p), nil
	}
	return len(p), s.write(p)
}

// ownExchange is for a request that no viewer waits on. Its bytes are not counted as served.
func (h *Handler) ownExchange(r *http.Request) (*exchange, *sink) {
	to := &sink{header: http.Header{}}
	// ReverseProxy reports a cut body only under a server.
	r = r.WithContext(context.WithValue(r.Context(), http.ServerContextKey, &http.Server{}))
	return h.newExchange(to, r, &relay.Relay{Transport: h.viewers.Transport, Log: h.viewers.Log}), to
}

// likeViewers returns a plain GET with the viewer's headers and credentials.
func (x *exchange) likeViewers() *http.Request {
	r := x.r.Clone(x.ctx)
	r.Method, r.Body = http.MethodGet, http.NoBody
	for _, name := range append([]string{"Range", "Cache-Control", "Pragma"}, conditions...) {
		r.Header.Del(name)
	}
	return r
}

// revalidateBehind renews the stored response while the stale one is served (RFC 5861 §3).
func (x *exchange) revalidateBehind() {
	flight, leads := x.flights.board("behind " + x.audience)
	if !leads {
		return
	}
	r, stale := x.likeViewers(), x.stored
	started := x.inBackground(func(ctx context.Context) {
		defer flight.land()
		own, _ := x.ownExchange(r.WithContext(ctx))
		own.stored, own.miss = stale, Stale
		if stale.Media == nil || !stale.Media.Resumable {
			_ = httpserve.Unaborted(own.forward) // the stale response stays until its window ends
		} else if reader := own.reauthorise(); reader != nil {
			reader.Close()
		} else {
			own.shelf.forget(own.asker)
		}
	})
	if !started {
		flight.land()
	}
}

// fetchAhead gets the segments after this one from peers, before the player asks.
// The origin authorises each as it would for the player, and sends a sample of it.
func (x *exchange) fetchAhead(current fetch.Span) {
	next := x.nextSegments(current)
	if len(next) == 0 || x.relay != x.viewers {
		return
	}
	like := x.likeViewers()
	x.inBackground(func(ctx context.Context) {
		for _, segment := range next {
			r := like.Clone(ctx)
			var err error
			// The viewer's cookies are for this origin alone.
			if r.URL, err = url.Parse(segment.URL); err != nil || !sameOrigin(r.URL, like.URL) {
				return
			}
			if own, _ := x.ownExchange(r); !own.prefetch(segment.Range) {
				return
			}
		}
	})
}

// nextSegments goes by the exact URL, so that one viewer's tokens are never sent for another.
func (x *exchange) nextSegments(current fetch.Span) (next []manifest.Segment) {
	found := false
	track, _ := x.streams.trackAt(x.place, x.device)
	for segment := range track.From(x.place.position) {
		if found {
			next = append(next, segment)
			if len(next) == segmentsAhead {
				break
			}
			continue
		}
		if target, err := url.Parse(segment.URL); err != nil || fullURL(target) != x.url {
			break
		}
		found = segment.Range.Len() == 0 || segment.Range.End >= current.End
	}
	return next
}

// prefetch stores a span, or all if it is empty, from peers. It reports whether to go on to the next segment.
func (x *exchange) prefetch(span fetch.Span) bool {
	flight, leads := x.flights.board("ahead " + digest(x.resource, strconv.FormatInt(span.Start, 10)))
	if !leads {
		return true
	}
	defer flight.land()
	if x.role == keyRole || !x.isReusable() {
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
	} else if reader = x.reauthorise(); reader != nil {
		e = x.answered
	} else {
		return false
	}
	defer reader.Close()
	if !e.Media.Shared {
		return false
	}
	if span.Len() == 0 {
		span.End = e.length()
	}
	span = span.Within(fetch.Span{End: min(e.length(), span.Start+maxAhead)})
	if x.shelf.holds(e.Media, span) == everything {
		return true
	}
	// With nothing sent, a neighbouring range may have brought it meanwhile.
	return reader.Prefetch(x.r.Context(), span) > 0 || x.shelf.holds(e.Media, span) == everything
}

func sameOrigin(a, b *url.URL) bool { return a.Scheme == b.Scheme && authority(a) == authority(b) }
