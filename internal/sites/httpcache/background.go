package httpcache

import (
	"context"
	"net/http"
	"net/url"
	"time"

	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/httpserve"
)

const backgroundTimeout = time.Minute

// inBackground runs a task, and reports false if too many are running.
func (h *Handler) inBackground(task func(context.Context)) bool {
	if !h.background.TryAcquire(1) {
		return false
	}
	go func() {
		defer h.background.Release(1)
		ctx, cancel := context.WithTimeout(h.ctx, backgroundTimeout)
		defer cancel()
		task(ctx)
	}()
	return true
}

// internalWriter takes the answer to a request that the cache makes of itself.
type internalWriter struct {
	header http.Header
	code   int
	write  func([]byte) error // may be nil
}

func (s *internalWriter) Header() http.Header { return s.header }

func (s *internalWriter) Flush() {}

func (s *internalWriter) WriteHeader(code int) { s.code = code }

func (s *internalWriter) Write(p []byte) (int, error) {
	if s.write == nil {
		return len(p), nil
	}
	return len(p), s.write(p)
}

// internalTransaction is for a request that no viewer waits on. Its bytes are not counted as served.
func (h *Handler) internalTransaction(r *http.Request) (*transaction, *internalWriter) {
	to := &internalWriter{header: http.Header{}}
	// ReverseProxy reports a cut body only under a server.
	r = r.WithContext(context.WithValue(r.Context(), http.ServerContextKey, &http.Server{}))
	return h.newTransaction(to, r, &relay.Relay{Transport: h.viewers.Transport, Log: h.viewers.Log}), to
}

// internalRequest is a GET from this machine, with no credentials.
func internalRequest(ctx context.Context, target *url.URL) *http.Request {
	r := &http.Request{Method: http.MethodGet, URL: target, Host: target.Host, ProtoMajor: 1, ProtoMinor: 1, Body: http.NoBody}
	r.Header = http.Header{"User-Agent": {"potluck"}, "Accept": {"*/*"}}
	return r.WithContext(ctx)
}

// plainRequest returns a plain GET with the viewer's headers and credentials.
func (x *transaction) plainRequest() *http.Request {
	r := x.r.Clone(x.ctx)
	r.Method, r.Body = http.MethodGet, http.NoBody
	for _, name := range append([]string{"Range", "Cache-Control", "Pragma"}, conditions...) {
		r.Header.Del(name)
	}
	return r
}

// revalidateInBackground renews the stored response while the stale one is served (RFC 5861 §3).
func (x *transaction) revalidateInBackground() {
	flight, leads := x.flights.Join("behind " + x.ViewerKey)
	if !leads {
		return
	}
	r, stale := x.plainRequest(), x.stored
	started := x.inBackground(func(ctx context.Context) {
		defer flight.Finish()
		own, _ := x.internalTransaction(r.WithContext(ctx))
		own.stored, own.miss = stale, policy.Stale
		if stale.Media == nil || !stale.Media.Resumable {
			_ = httpserve.Unaborted(own.forward) // the stale response stays until its window ends
		} else if reader := own.reauthorise(); reader != nil {
			own.runAfterFirstByte()
			reader.Close()
		} else {
			own.entries.Forget(own.Requester)
		}
	})
	if !started {
		flight.Finish()
	}
}
