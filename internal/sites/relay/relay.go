// Package relay is the HTTP that every site handler needs: sending a viewer's
// request on, relaying the origin's answer, and answering from a fetch.Reader.
package relay

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"net/textproto"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
)

// Meter counts the body bytes given to viewers, by source.
type Meter [fetch.Sources]atomic.Int64

// Add counts n bytes.
func (m *Meter) Add(source fetch.Source, n int) { m[source].Add(int64(n)) }

// Relay is safe for concurrent use.
type Relay struct {
	Transport http.RoundTripper
	Served    Meter
	Playing   *Playing
	Log       *slog.Logger
}

// Status is this cache's entry in Cache-Status (RFC 9211), after its name.
type Status string

// StatusOf describes an answer whose first byte came from source.
func StatusOf(source fetch.Source) Status {
	return [...]Status{
		fetch.Disk: "hit", fetch.Peer: "fwd=miss; detail=peer", fetch.Origin: "fwd=miss; stored", fetch.Pass: "fwd=bypass",
	}[source]
}

// Bypass describes an answer that is relayed and not stored. The reason must be a token.
func Bypass[Reason ~string](why Reason) Status {
	return StatusOf(fetch.Pass) + "; detail=" + Status(why)
}

// Stamp adds the entry after those of the caches before this one. It also drops
// Alt-Svc, which would move the browser to HTTP/3 and past the cache.
func (s Status) Stamp(header http.Header) {
	header.Set("Cache-Status", strings.Join(append(slices.Clip(header["Cache-Status"]), "potluck; "+string(s)), ", "))
	header.Del("Alt-Svc")
}

var hopByHop = []string{
	"Connection", "Proxy-Connection", "Keep-Alive", "Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization",
	"Te", "Trailer", "Transfer-Encoding", "Upgrade",
}

// EndToEnd returns a copy of header without the fields that belong to one connection (RFC 9110 §7.6.1).
func EndToEnd(header http.Header) http.Header {
	kept := header.Clone()
	dropHopByHop(kept)
	return kept
}

func dropHopByHop(header http.Header) {
	for _, line := range header["Connection"] {
		for name := range strings.SplitSeq(line, ",") {
			header.Del(textproto.TrimString(name))
		}
	}
	for _, name := range hopByHop {
		delete(header, name)
	}
}

// Outbound returns the request to send to the origin for a viewer's.
func Outbound(r *http.Request) *http.Request {
	out := r.Clone(r.Context())
	out.RequestURI, out.Close = "", false
	dropHopByHop(out.Header)
	if r.ContentLength == 0 {
		out.Body = nil
	}
	if _, named := out.Header["User-Agent"]; !named {
		out.Header.Set("User-Agent", "") // or net/http adds its own
	}
	return out
}

// Send sends an outbound request. ctx governs only the wait for the headers:
// the body lasts until it is closed, so that a fill can outlive its first viewer.
func (x *Relay) Send(ctx context.Context, out *http.Request) (*http.Response, error) {
	if err := ctx.Err(); err != nil {
		return nil, err // AfterFunc would cancel too late to keep the origin from starting to send
	}
	detached, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer context.AfterFunc(ctx, cancel)()
	response, err := x.Transport.RoundTrip(out.WithContext(detached))
	if err != nil {
		cancel()
		return nil, err
	}
	response.Body = &cancellingBody{response.Body, cancel}
	return response, nil
}

// cancellingBody makes Close interrupt a Read.
type cancellingBody struct {
	io.ReadCloser
	cancel context.CancelFunc
}

func (b *cancellingBody) Close() error {
	b.cancel()
	return b.ReadCloser.Close()
}

// Pass relays a request and its answer, upgrades included. An empty status adds no Cache-Status.
func (x *Relay) Pass(w http.ResponseWriter, r *http.Request, status Status) {
	x.relay(w, r, x.Transport, status, fetch.Pass)
}

// Deliver relays an answer that Send returned, and closes it.
func (x *Relay) Deliver(w http.ResponseWriter, r *http.Request, response *http.Response, status Status) {
	x.DeliverAs(fetch.Pass, w, r, response, status)
}

// DeliverAs is Deliver for an answer whose bytes count for another source, because it is stored on its way.
func (x *Relay) DeliverAs(source fetch.Source, w http.ResponseWriter, r *http.Request, response *http.Response, status Status) {
	body := response.Body
	defer context.AfterFunc(r.Context(), func() { body.Close() })()
	x.relay(w, r, answered{response}, status, source)
}

type answered struct{ response *http.Response }

func (a answered) RoundTrip(*http.Request) (*http.Response, error) { return a.response, nil }

func (x *Relay) relay(w http.ResponseWriter, r *http.Request, via http.RoundTripper, status Status, source fetch.Source) {
	proxy := httputil.ReverseProxy{
		Transport:     via,
		FlushInterval: -1,
		BufferPool:    copyBuffers{},
		ErrorLog:      slog.NewLogLogger(x.Log.Handler(), slog.LevelDebug),
		ErrorHandler:  func(w http.ResponseWriter, _ *http.Request, err error) { x.Fail(w, err) },
		Rewrite: func(p *httputil.ProxyRequest) {
			// Rewrite drops these headers, and query parts that hold ";" or a bad escape, which breaks signed URLs.
			p.Out.URL.RawQuery = p.In.URL.RawQuery
			sent := EndToEnd(p.In.Header)
			for _, name := range []string{"Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto"} {
				if values, ok := sent[name]; ok {
					p.Out.Header[name] = values
				}
			}
		},
		ModifyResponse: func(response *http.Response) error {
			if status != "" {
				status.Stamp(response.Header)
			}
			if response.StatusCode != http.StatusSwitchingProtocols {
				keepUntyped(w, response.Header)
				response.Body = &meteredBody{response.Body, &x.Served, source}
			}
			return nil
		},
	}
	proxy.ServeHTTP(w, r)
}

// copyBuffers is an httputil.BufferPool.
type copyBuffers struct{}

type copyBuffer = [32 << 10]byte

var spareBuffers = sync.Pool{New: func() any { return new(copyBuffer) }}

func (copyBuffers) Get() []byte    { return spareBuffers.Get().(*copyBuffer)[:] }
func (copyBuffers) Put(buf []byte) { spareBuffers.Put((*copyBuffer)(buf)) }

// keepUntyped stops net/http from guessing a Content-Type that the origin did not send.
func keepUntyped(w http.ResponseWriter, origin http.Header) {
	if _, typed := origin["Content-Type"]; !typed {
		w.Header()["Content-Type"] = nil
	}
}

type meteredBody struct {
	io.ReadCloser
	meter  *Meter
	source fetch.Source
}

func (b *meteredBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.meter.Add(b.source, n)
	return n, err
}

// Fail tells the viewer that the origin could not be reached.
func (x *Relay) Fail(w http.ResponseWriter, err error) {
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err // the URL may be signed
	}
	x.Log.Debug("the origin did not answer", "cause", err)
	http.Error(w, fmt.Sprintf("Potluck could not reach the site: %v", err), http.StatusBadGateway)
}
