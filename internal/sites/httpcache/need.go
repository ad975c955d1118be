package httpcache

import (
	"net/http"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/streams"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// timing is worked out once, when first asked for.
func (x *transaction) timing() *streams.Timing {
	if x.timed == nil {
		x.timed = x.streams.TimingOf(x.place, x.Device, x.Key, x.ranges)
		if t := x.timed; t.Duration > 0 {
			t.Buffered = x.buffers.Level(t.Track, t.Position)
		}
	}
	return x.timed
}

func (x *transaction) request() fetch.Request {
	t := x.timing()
	return fetch.Request{
		VideoID: x.video().ID, Resource: x.Resource, Host: x.r.URL.Host, Segment: t.Segment, Want: byterange.Guess(x.ranges), Need: t.Need,
		Gated: x.needsKey(),
	}
}

// noteSent adds an answer to what its player is reckoned to have buffered.
func (x *transaction) noteSent() {
	if t := x.timing(); t.Duration > 0 && x.relay == x.viewers && x.r.Method == http.MethodGet {
		x.buffers.Sent(t.Track, t.Position, t.Next, t.Duration)
	}
}
