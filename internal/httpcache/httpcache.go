// Package httpcache stores and shares the media of the hosts that an operator lists.
package httpcache

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"path"
	"strconv"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/byterange"
	"github.com/potluck-cache/potluck/internal/fetch"
	"github.com/potluck-cache/potluck/internal/relay"
)

// Handler answers requests for listed hosts.
type Handler struct {
	Fetcher *fetch.Fetcher
	Relay   *relay.Relay
}

// stored is a response that the origin gave this viewer, less its body.
type stored struct {
	Header   http.Header
	Object   cachestore.ObjectSpec
	Received time.Time
}

// exchange is one request on its way through the cache.
type exchange struct {
	*Handler
	w        http.ResponseWriter
	r        *http.Request
	out      *http.Request
	ranges   []byterange.Range
	resource string
	video    cachestore.Video
	note     string
	lead     *fetch.Lead
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	ranges, why := admitRequest(r)
	if why != "" {
		h.Relay.Pass(w, r, relay.Bypass(why))
		return
	}
	x := &exchange{Handler: h, w: w, r: r, out: relay.Outbound(r), ranges: ranges, resource: r.URL.String()}
	sum := sha256.Sum256([]byte(x.resource))
	x.video = cachestore.Video{ID: fmt.Sprintf("%x", sum[:10]), Title: path.Base(r.URL.Path)}
	x.note = strings.Join([]string{x.resource, relay.Viewer(r), r.Header.Get("Origin")}, "\n")

	known := x.recall()
	if known != nil && time.Since(known.Received) < lifetime(known.Header) && !wantsRevalidation(r.Header) {
		known.Header.Set("Age", strconv.Itoa(int((seconds(known.Header.Get("Age")) + time.Since(known.Received)).Seconds())))
		x.serve(*known, h.Fetcher.Open(x.item(known.Object)))
		return
	}
	_, held := h.Fetcher.Store().Video(x.video.ID)
	x.lead = h.Fetcher.Scout(r.Context(), x.video.ID, x.resource, byterange.Guess(ranges), !held)
	defer x.lead.Release()
	if held || x.lead.Elsewhere {
		if probed, ok := x.probe(); ok {
			x.serve(probed, x.open(probed, known))
			return
		}
	}
	x.forward(known)
}

// probe asks the origin for one byte, as this viewer. Signed URLs may refuse HEAD.
func (x *exchange) probe() (stored, bool) {
	response, err := x.ask(x.r.Context(), fetch.Span{End: 1})
	if err != nil {
		return stored{}, false
	}
	defer response.Body.Close()
	if response.ContentLength == 1 {
		io.Copy(io.Discard, response.Body) // so that the connection can be used again
	}
	probed, why := x.describe(response)
	return probed, why == ""
}

// forward sends the viewer's own request, and keeps the answer if it may.
func (x *exchange) forward(known *stored) {
	response, err := x.Relay.Send(x.r.Context(), x.out)
	if err != nil {
		x.Relay.Fail(x.w, err)
		return
	}
	fresh, why := x.describe(response)
	if why != "" {
		x.lead.Release()
		x.Relay.Deliver(x.w, x.r, response, relay.Bypass(why))
		return
	}
	if response.StatusCode == http.StatusOK {
		x.ranges = nil
	}
	span, _, _ := byterange.Carried(response)
	reader := x.open(fresh, known)
	reader.Adopt(fetch.Stream{Span: span, Body: response.Body})
	x.serve(fresh, reader)
}

func (x *exchange) serve(s stored, reader *fetch.Reader) {
	defer reader.Close()
	if !byterange.Applies(x.r.Header, s.Header) {
		x.ranges = nil
	}
	if x.Relay.Answer(x.w, x.r, relay.Answer{Reader: reader, Header: s.Header, Body: fetch.Span{End: s.Object.Length}, Ranges: x.ranges}) != nil {
		x.Relay.Pass(x.w, x.r, relay.Bypass(Changed))
	}
}

func (x *exchange) describe(response *http.Response) (stored, Reason) {
	_, length, _ := byterange.Carried(response)
	name := path.Base(x.out.URL.Path)
	return stored{Header: response.Header, Received: time.Now(), Object: cachestore.ObjectSpec{
		Name: strongValidator(response.Header), Length: length,
		Label: strings.TrimSuffix(name, path.Ext(name)), Extension: extensionOf(response.Header, name),
	}}, admitResponse(x.out.Header, response, name)
}

// open remembers a response, drops the version that it replaces, and returns its Reader.
func (x *exchange) open(s stored, previous *stored) *fetch.Reader {
	reader := x.lead.Open(x.item(s.Object))
	if previous != nil && previous.Object.ID(x.video.ID) != reader.Object().ID() {
		if old, ok := x.Fetcher.Store().Find(previous.Object.ID(x.video.ID)); ok {
			_ = old.Remove() // else eviction takes it
			old.Close()
		}
	}
	s.Header = relay.EndToEnd(s.Header)
	s.Header.Del("Set-Cookie")
	if note, err := json.Marshal(s); err == nil {
		_ = reader.Object().SetNote(x.note, note) // without it, the next request probes
	}
	return reader
}

func (x *exchange) recall() (s *stored) {
	if note, ok := x.Fetcher.Store().Note(x.note); !ok || json.Unmarshal(note, &s) != nil {
		return nil
	}
	return s
}

func (x *exchange) item(object cachestore.ObjectSpec) fetch.Item {
	return fetch.Item{
		Video: x.video, Object: object, Resource: x.resource, Shared: func() bool { return true },
		Origin: func(ctx context.Context, want fetch.Span) (fetch.Stream, error) {
			response, err := x.ask(ctx, want)
			if err != nil {
				return fetch.Stream{}, err
			}
			if now, why := x.describe(response); why != "" || now.Object != object {
				response.Body.Close()
				return fetch.Stream{}, errors.Join(errors.New("the origin no longer gives this version"), x.Fetcher.Store().DeleteNote(x.note))
			}
			span, _, _ := byterange.Carried(response)
			return fetch.Stream{Span: span, Body: response.Body}, nil
		},
	}
}

func (x *exchange) ask(ctx context.Context, span fetch.Span) (*http.Response, error) {
	out := x.out.Clone(ctx)
	out.Header.Set("Range", "bytes="+byterange.Inclusive(span))
	out.Header.Del("If-Range")
	return x.Relay.Send(ctx, out)
}
