package httpcache

import (
	"context"
	"errors"
	"io"
	"net/http"
	"path"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/byterange"
	"github.com/potluck-cache/potluck/internal/fetch"
)

var errChanged = errors.New("the origin no longer gives this viewer this version")

// answerAfterProbe serves bytes that are here or on campus, once the origin has
// allowed this viewer one of them. It reports false if the viewer's own request is to go out.
func (x *exchange) answerAfterProbe() bool {
	validating := x.stored != nil && x.stored.Media != nil && x.stored.Media.Resumable
	if x.r.Method != http.MethodGet || x.stored != nil && !validating {
		return false
	}
	heldHere := validating || x.shelf.holds(x.shelf.note(x.resource).Latest) != gone
	if fruitless, _ := x.flights.fruitless.Get(x.audience); !heldHere && (fruitless || !x.mayBeMedia()) {
		return false
	}
	x.lead = x.fetcher.Scout(x.r.Context(), x.video().ID, x.resource, byterange.Guess(x.ranges), !heldHere)
	if !heldHere && !x.lead.Elsewhere {
		return false
	}
	e, told := x.probe()
	if e == nil {
		return false
	}
	reader := x.open(e)
	defer reader.Close()
	if spans := x.wanted(e); len(spans) > 0 {
		reader.Begin(spans[0])
	}
	x.keepMedia(e, reader.Object())
	return x.replyFrom(reader, e, told)
}

// probe asks the origin for one byte, as this viewer. That authorises them and yields
// their own headers, the validator and the length. HEAD is cheaper, but signed URLs often refuse it.
func (x *exchange) probe() (*entry, account) {
	out := x.partRequest(x.r.Context(), fetch.Span{End: 1})
	if rangeless, _ := x.rangeless.Get(out.URL.Host); rangeless {
		out.Method = http.MethodHead
		out.Header.Del("Range")
	}
	validating := askIfChanged(out.Header, x.stored)
	response, e, err := x.send(x.r.Context(), out)
	if err != nil {
		return nil, account{}
	}
	defer response.Body.Close()
	if response.ContentLength == 1 {
		io.Copy(io.Discard, response.Body) // so that the connection can be used again
	}
	if validating && response.StatusCode == http.StatusNotModified {
		if updated := x.stored.updated(e); describes(e.Header, x.stored) && x.forbids(updated.Code, updated.Header) == "" {
			return updated, account{why: Validated, originSaid: response.StatusCode}
		}
		return nil, account{}
	}
	v := x.judge(response)
	x.rangeless.Set(out.URL.Host, response.StatusCode == http.StatusOK && v.resumable())
	if !v.resumable() {
		return nil, account{}
	}
	e.Media = x.mediaOf(e, v, v.validator)
	return e, account{why: Authorised, originSaid: response.StatusCode}
}

// receiveMedia hands the answer to the viewer's own request to the miss path.
func (x *exchange) receiveMedia(response *http.Response, e *entry, v verdict) {
	if response.StatusCode == http.StatusOK {
		x.ranges = nil
	}
	e.Media = x.mediaOf(e, v, v.validator)
	reader := x.open(e)
	defer reader.Close()
	span, _, _ := byterange.Carried(response)
	reader.Adopt(fetch.Stream{Span: span, Body: response.Body})
	x.keepMedia(e, reader.Object())
	if !x.replyFrom(reader, e, account{why: v.why, originSaid: response.StatusCode, kept: true}) {
		x.relay.Fail(x.w, errors.New("its answer ended before the first byte"))
	}
}

// video returns the video that the request is for: its stream, or the file by itself.
func (x *exchange) video() cachestore.Video {
	if x.place.stream != nil {
		return *x.place.stream
	}
	return videoFor(x.resource, path.Base(readablePath(x.resource)))
}

// mediaOf names the object for one version of the resource.
func (x *exchange) mediaOf(e *entry, v verdict, version string) *media {
	name := path.Base(readablePath(x.resource))
	m := &media{Video: x.video(), Variant: bytesVariantOf(x.header, e.Header), Resumable: v.validator != "", Shared: v.why == Shareable}
	m.Object = cachestore.ObjectSpec{
		Name: digest(x.resource, version, m.Variant), Length: v.length,
		Label: strings.TrimSuffix(name, path.Ext(name)), Extension: v.extension,
	}
	if v.why == Credentials {
		// An origin may give each viewer other bytes under one validator.
		m.Object.Name = digest(m.Object.Name, x.device, variantOf(x.header, []string{"authorization", "cookie"}))
	}
	if !m.Shared {
		m.Video = unshared(m.Video)
	} else if held := x.shelf.note(x.resource).Latest; held != nil && held.isVersion(m) && x.shelf.holds(held) != gone {
		return held // under the stream that it was first seen in, which a restart has forgotten or another shares
	}
	return m
}

// unshared returns the twin of a video for what stays on this machine, since sharing is by video.
func unshared(video cachestore.Video) cachestore.Video {
	return videoFor("local "+video.ID, video.Title)
}

// keepMedia stores an entry whose body is the open object.
func (x *exchange) keepMedia(e *entry, object *cachestore.Object) {
	if old := x.stored; old != nil && old.Media != nil && !old.Media.Shared && old.Media.id() != object.ID() {
		x.shelf.remove(old.Media)
	}
	x.shelf.keepMedia(x.asker, e, object)
	x.keepCues(object)
	if x.answered = e; x.place.lasts > 0 {
		_ = object.Expire(time.Now().Add(x.place.lasts), x.resource) // else eviction takes it
	}
}

func (x *exchange) open(e *entry) *fetch.Reader {
	if x.lead != nil {
		return x.lead.Open(x.item(e.Media))
	}
	return x.fetcher.Open(x.item(e.Media))
}

func (x *exchange) item(m *media) fetch.Item {
	item := fetch.Item{Video: m.Video, Object: m.Object, Resource: x.resource, Fleeting: x.place.lasts > 0, Shared: func() bool { return m.Shared }}
	if !m.Resumable {
		return item
	}
	if x.r.URL.RawQuery == "" && !hasAny(x.r.Header, "Cookie", "Authorization") && !strings.Contains(x.resource, configs.TokenPart) {
		item.PublicURL = x.url
	}
	// A fill may call this after the exchange has ended, so it changes nothing in it.
	item.Origin = func(ctx context.Context, want fetch.Span) (fetch.Stream, error) {
		response, e, err := x.send(ctx, x.partRequest(ctx, want))
		if err != nil {
			return fetch.Stream{}, err
		}
		if v := x.judge(response); !v.resumable() || !m.isVersion(x.mediaOf(e, v, v.validator)) {
			response.Body.Close()
			if supersedes(response.StatusCode) || response.StatusCode == http.StatusRequestedRangeNotSatisfiable {
				x.shelf.forget(x.asker)
			}
			return fetch.Stream{}, errChanged
		}
		span, _, _ := byterange.Carried(response)
		return fetch.Stream{Span: span, Body: response.Body}, nil
	}
	return item
}

func (m *media) isVersion(other *media) bool {
	return m.Object.Name == other.Object.Name && m.Object.Length == other.Object.Length
}

// partRequest is the viewer's request for another range, with no conditions.
func (x *exchange) partRequest(ctx context.Context, span fetch.Span) *http.Request {
	out := x.outbound().WithContext(ctx)
	out.Method = http.MethodGet
	for _, name := range conditions {
		out.Header.Del(name)
	}
	out.Header.Set("Range", "bytes="+byterange.Inclusive(span))
	return out
}
