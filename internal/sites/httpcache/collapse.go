package httpcache

import (
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/spool"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

const (
	// collapseTimeout bounds the wait behind another request, which may be a long poll.
	collapseTimeout = 5 * time.Second
	maxHitForPass   = 10_000
)

// flights lets one viewer's simultaneous requests for a URL cost the origin one.
// Different viewers are never collapsed, since the origin must answer each.
type flights struct {
	mu    sync.Mutex
	byKey map[string]*flight
	// hitForPass holds those whose last answer suited no other request, so that nobody queues for the next.
	hitForPass *lru.Map[string, bool]
}

// flight is a request that is with the origin. A nil flight does nothing.
type flight struct {
	owner *flights
	key   string
	// streaming is closed once entry and body are set, and finished once the answer is stored or will not be.
	streaming, finished chan struct{}
	entry               *entry
	body                *spool.Spool
	abandoned           bool // its viewer left before the origin answered
	once                sync.Once
}

// join returns the flight for a key, and whether it is new and so the caller's to make.
func (all *flights) join(key string) (f *flight, leads bool) {
	all.mu.Lock()
	defer all.mu.Unlock()
	f = all.byKey[key]
	if f != nil {
		return f, false
	}
	f = &flight{owner: all, key: key, streaming: make(chan struct{}), finished: make(chan struct{})}
	all.byKey[key] = f
	return f, true
}

func (f *flight) stream(e *entry, body *spool.Spool) {
	if f != nil {
		f.entry, f.body = e, body
		close(f.streaming)
	}
}

func (f *flight) finish() { f.end(false) }

func (f *flight) end(abandoned bool) {
	if f == nil {
		return
	}
	f.once.Do(func() {
		f.owner.mu.Lock()
		defer f.owner.mu.Unlock()
		delete(f.owner.byKey, f.key)
		f.abandoned = abandoned
		close(f.finished)
	})
}

// collapse waits behind an identical request, and reports whether that answered this one too.
// If there is none, this request becomes the one that others wait behind.
func (x *transaction) collapse() bool {
	if hitForPass, _ := x.flights.hitForPass.Get(x.viewerKey); hitForPass || x.r.Method != http.MethodGet {
		return false
	}
	timeout := time.After(collapseTimeout)
	for {
		f, leads := x.flights.join(x.viewerKey)
		if leads {
			x.flight = f
			return x.serveStored() // another flight may have finished since the last look
		}
		for streaming := f.streaming; f != nil; {
			select {
			case <-streaming:
				if x.ranges != nil && x.r.Header.Get("Range") != "bytes=0-" {
					return x.serveStored() // a seek must not wait for a body whose reader may have paused
				}
				streaming = nil
				if x.serveWhileFilling(f) {
					return true
				}
			case <-f.finished:
				if !f.abandoned {
					return x.serveStored()
				}
				f = nil
			case <-timeout:
				return false
			case <-x.r.Context().Done():
				return true
			}
		}
	}
}

// serveWhileFilling answers with a body that is still arriving.
func (x *transaction) serveWhileFilling(f *flight) bool {
	if usable, _ := x.reuse(f.entry).Decide(); !usable || rfc9111.HasField(x.r.Header, conditions...) || !x.matches(f.entry) {
		return false
	}
	body := f.body.Join()
	if body == nil {
		return false
	}
	response := &http.Response{StatusCode: f.entry.Code, Header: f.entry.Header.Clone(), ContentLength: f.body.Length, Body: body}
	response.Header.Del("Set-Cookie") // media may have one
	if f.body.Length >= 0 {
		response.Header.Set("Content-Length", strconv.FormatInt(f.body.Length, 10))
	}
	x.recordReason(policy.Collapsed)
	x.deliver(fetch.Disk, response, relay.Status(policy.Fwd(x.miss)+"; collapsed"))
	return true
}
