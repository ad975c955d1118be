package httpcache

import (
	"net/http"
	"strconv"
	"time"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/flights"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

const (
	// collapseTimeout bounds the wait behind another request, which may be a long poll.
	collapseTimeout = 5 * time.Second
	maxHitForPass   = 10_000
)

// collapse waits behind the same viewer's identical request, and reports whether that answered this one too.
// Different viewers are never collapsed, since the origin must answer each.
// If there is none, this request becomes the one that others wait behind.
func (x *transaction) collapse() bool {
	if hitForPass, _ := x.hitForPass.Get(x.ViewerKey); hitForPass || x.r.Method != http.MethodGet {
		return false
	}
	timeout := time.After(collapseTimeout)
	for {
		f, leads := x.flights.Join(x.ViewerKey)
		if leads {
			x.flight = f
			return x.serveStored() // another flight may have finished since the last look
		}
		for streaming := f.Streaming; f != nil; {
			select {
			case <-streaming:
				if x.ranges != nil && x.r.Header.Get("Range") != "bytes=0-" {
					return x.serveStored() // a seek must not wait for a body whose reader may have paused
				}
				streaming = nil
				if x.serveWhileFilling(f) {
					return true
				}
			case <-f.Finished:
				if !f.Abandoned {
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
func (x *transaction) serveWhileFilling(f *flights.Flight) bool {
	if usable, _ := x.reuse(f.Entry).Decide(); !usable || rfc9111.HasField(x.r.Header, conditions...) || !x.Matches(f.Entry) {
		return false
	}
	body := f.Body.Join()
	if body == nil {
		return false
	}
	response := &http.Response{StatusCode: f.Entry.Code, Header: f.Entry.Header.Clone(), ContentLength: f.Body.Length, Body: body}
	response.Header.Del("Set-Cookie") // media may have one
	if f.Body.Length >= 0 {
		response.Header.Set("Content-Length", strconv.FormatInt(f.Body.Length, 10))
	}
	x.recordReason(policy.Collapsed)
	x.deliver(fetch.Disk, response, relay.Status(policy.Fwd(x.miss)+"; collapsed"))
	return true
}
