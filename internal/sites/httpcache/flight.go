package httpcache

import (
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

const (
	// flightPatience bounds the wait behind another request, which may be a long poll.
	flightPatience = 5 * time.Second
	maxUnshareable = 10_000
)

// flights lets one viewer's simultaneous requests for a URL cost the origin one.
// Different viewers are never collapsed, since the origin must answer each.
type flights struct {
	mu         sync.Mutex
	byAudience map[string]*flight
	// fruitless holds those whose last answer suited no other request, so that nobody queues for the next.
	fruitless *lru.Map[string, bool]
}

// flight is a request that is with the origin. A nil flight does nothing.
type flight struct {
	owner    *flights
	audience string
	// streaming is closed once entry and body are set, and landed once the answer is stored or will not be.
	streaming, landed chan struct{}
	entry             *entry
	body              *spool
	abandoned         bool // its viewer left before the origin answered
	once              sync.Once
}

// board returns the flight for an audience, and whether it is new and so the caller's to make.
func (all *flights) board(audience string) (f *flight, leads bool) {
	all.mu.Lock()
	defer all.mu.Unlock()
	f = all.byAudience[audience]
	if f != nil {
		return f, false
	}
	f = &flight{owner: all, audience: audience, streaming: make(chan struct{}), landed: make(chan struct{})}
	all.byAudience[audience] = f
	return f, true
}

func (f *flight) stream(e *entry, body *spool) {
	if f != nil {
		f.entry, f.body = e, body
		close(f.streaming)
	}
}

func (f *flight) land() { f.end(false) }

func (f *flight) end(abandoned bool) {
	if f == nil {
		return
	}
	f.once.Do(func() {
		f.owner.mu.Lock()
		defer f.owner.mu.Unlock()
		delete(f.owner.byAudience, f.audience)
		f.abandoned = abandoned
		close(f.landed)
	})
}

// collapse waits behind an identical request, and reports whether that answered this one too.
// If there is none, this request becomes the one that others wait behind.
func (x *exchange) collapse() bool {
	if fruitless, _ := x.flights.fruitless.Get(x.audience); fruitless || x.r.Method != http.MethodGet {
		return false
	}
	patience := time.After(flightPatience)
	for {
		f, leads := x.flights.board(x.audience)
		if leads {
			x.flight = f
			return x.answerFromStore() // another flight may have landed since the last look
		}
		for streaming := f.streaming; f != nil; {
			select {
			case <-streaming:
				if x.ranges != nil && x.r.Header.Get("Range") != "bytes=0-" {
					return x.answerFromStore() // a seek must not wait for a body whose reader may have paused
				}
				streaming = nil
				if x.readAlong(f) {
					return true
				}
			case <-f.landed:
				if !f.abandoned {
					return x.answerFromStore()
				}
				f = nil
			case <-patience:
				return false
			case <-x.r.Context().Done():
				return true
			}
		}
	}
}

// readAlong answers with a body that is still arriving.
func (x *exchange) readAlong(f *flight) bool {
	if usable, _ := x.reuse(f.entry).Decide(); !usable || rfc9111.HasField(x.r.Header, conditions...) || !x.matches(f.entry) {
		return false
	}
	body := f.body.join()
	if body == nil {
		return false
	}
	response := &http.Response{StatusCode: f.entry.Code, Header: f.entry.Header.Clone(), ContentLength: f.body.length, Body: body}
	response.Header.Del("Set-Cookie") // media may have one
	if f.body.length >= 0 {
		response.Header.Set("Content-Length", strconv.FormatInt(f.body.length, 10))
	}
	x.conclude(Collapsed)
	x.deliver(fetch.Disk, response, relay.Status(fwd(x.miss)+"; collapsed"))
	return true
}
