package httpcache

import (
	"context"
	"errors"
	"net/http"
	"path"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/streams"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// maxServers is how many answers with other validators are put up with, in search of the one that is wanted.
const maxServers = 6

var (
	errRefused = errors.New("the origin no longer gives this viewer this file")
	errChanged = errors.New("the origin gives another version of the same length")
)

// receiveMedia hands the answer to the viewer's own request to the miss path.
func (x *transaction) receiveMedia(response *http.Response, e *entry, v policy.Decision) {
	span, _, _ := byterange.Carried(response)
	if x.ranges != nil && byterange.Ranged(response) {
		x.ranges = []byterange.Range{{First: span.Start, Last: span.End - 1}}
	} else {
		x.ranges = nil
	}
	x.originEvaluated = true
	e.Media = x.mediaOf(e, v, v.Validator)
	reader := x.open(e)
	defer reader.Close()
	sample, _ := peekSample(x.r.Context(), response) // a cut shows again when the body is read
	answer := fetch.Stream{Span: span, Body: response.Body}
	if x.entryFailed {
		reader.AdoptPreferred(answer)
	} else {
		reader.Adopt(answer)
	}
	if reader.Verify(x.r.Context(), sample) != nil {
		x.lock.Release()
		x.pass(response, e, policy.Mismatch)
		return
	}
	if x.heldElsewhere && e.Media.Shared {
		x.tryLinkAgain(e.Media, span)
	}
	x.keepMedia(e, reader.Object())
	if !x.replyFrom(reader, e, outcome{why: v.Why, originStatus: response.StatusCode, kept: true}) {
		x.relay.Fail(x.w, errors.New("its answer ended before the first byte"))
	}
}

// video returns the video that the request is for: its stream, or the file by itself.
func (x *transaction) video() cachestore.Video {
	if x.place.Stream != nil {
		return *x.place.Stream
	}
	return streams.VideoFor(x.resource, streams.TitleOf(x.resource, false))
}

// mediaOf names the object for one version of the resource.
func (x *transaction) mediaOf(e *entry, v policy.Decision, version string) *media {
	name := path.Base(streams.TitleOf(x.resource, false))
	m := &media{Video: x.video(), Variant: bytesVariantOf(x.Header, e.Header), Resumable: v.Validator != "", Shared: v.Why == policy.Shareable}
	m.Object = cachestore.ObjectSpec{
		Name: relay.Digest(x.resource, version, m.Variant), Length: v.Length,
		Label: strings.TrimSuffix(name, path.Ext(name)), Extension: v.Extension,
	}
	if v.Why == policy.Credentials {
		// An origin may give each viewer other bytes under one validator.
		m.Object.Name = relay.Digest(m.Object.Name, x.device, variantOf(x.Header, []string{"authorization", "cookie"}))
	}
	if !m.Shared {
		m.Video = unshared(m.Video)
	} else if held := x.entries.meta(x.resource).Latest; held != nil && held.isVersion(m) && x.entries.coverage(held) != removed {
		return held // under the stream that it was first seen in, which a restart has forgotten or another shares
	}
	return m
}

// unshared returns the twin of a video for what stays on this machine, since sharing is by video.
func unshared(video cachestore.Video) cachestore.Video {
	return streams.VideoFor("local "+video.ID, video.Title)
}

// keepMedia stores an entry whose body is the open object.
func (x *transaction) keepMedia(e *entry, object *cachestore.Object) {
	if old := x.stored; old != nil && old.Media != nil && !old.Media.Shared && old.Media.id() != object.ID() {
		x.entries.remove(old.Media)
	}
	x.entries.keepMedia(x.requester, e, object)
	x.keepCues(object)
	if e.Media.Shared && x.form != "" && x.place.KeepFor == 0 {
		_ = peer.SetLatest(x.fetcher.Store(), x.resource, object, e.length()) // without it, the next viewer sends their own request
	}
	x.answered = e
	if x.place.KeepFor > 0 {
		_ = object.Expire(time.Now().Add(x.place.KeepFor), x.resource) // else eviction takes it
	}
}

func (x *transaction) open(e *entry) *fetch.Reader {
	open := x.fetcher.Open
	if x.lock != nil {
		open = x.lock.Open
	}
	reader := open(x.item(e.Media))
	if x.isSingleUse() {
		reader.AvoidPeers() // their bytes could not be audited
	}
	return reader
}

func (x *transaction) item(m *media) fetch.Item {
	item := fetch.Item{
		Video: m.Video, Object: m.Object, Resource: x.resource, ShortLived: x.place.KeepFor > 0,
		Host: x.r.URL.Host, Segment: x.timing().segment, Need: x.timing().Need,
		Shared: func() bool { return m.Shared },
	}
	if !m.Resumable {
		return item
	}
	if x.rule.Merges() {
		item.Alias = relay.Digest(x.url)
		item.OnAliasMismatch = x.suspendRule
	}
	if x.form == "" && !x.SignedIn() {
		item.PublicURL = x.url
	}
	item.Repeatable = x.mayAskAgain()
	item.IgnoresRanges, _ = x.rangeless.Get(x.r.URL.Host)
	item.Origin = func(ctx context.Context, want fetch.Span) (fetch.Stream, error) { return x.openPart(ctx, m, want) }
	return item
}

// openPart asks the origin for more of one version. It asks again while the versions alternate, since the
// next server behind the name may have the right one. A fill may call it after the transaction has ended.
func (x *transaction) openPart(ctx context.Context, m *media, want fetch.Span) (fetch.Stream, error) {
	var previous *media
	for tries := 1; ; tries++ {
		response, e, err := x.send(ctx, x.partRequest(ctx, want, m.Object.Length))
		if err != nil {
			return fetch.Stream{}, err
		}
		v := x.Decide(response)
		given := x.mediaOf(e, v, v.Validator)
		if v.Resumable() && m.isVersion(given) {
			span, _, _ := byterange.Carried(response)
			return fetch.Stream{Span: span, Body: response.Body}, nil
		}
		response.Body.Close()
		sameLength := v.Resumable() && v.Length == m.Object.Length
		if sameLength && tries < maxServers && (previous == nil || !previous.isVersion(given)) {
			previous = given
			continue
		}
		if supersedes(response.StatusCode) || response.StatusCode == http.StatusRequestedRangeNotSatisfiable {
			x.entries.forget(x.requester)
		}
		if sameLength {
			return fetch.Stream{}, errChanged
		}
		return fetch.Stream{}, errRefused
	}
}

func (m *media) isVersion(other *media) bool {
	return m.Object.Name == other.Object.Name && m.Object.Length == other.Object.Length
}

// partRequest is the viewer's request for a span of length bytes, with no conditions.
func (x *transaction) partRequest(ctx context.Context, span fetch.Span, length int64) *http.Request {
	out := x.outbound().WithContext(ctx)
	out.Method = http.MethodGet
	for _, name := range conditions {
		out.Header.Del(name)
	}
	out.Header.Set("Range", byterange.Ask(span, length))
	return out
}

// suspendRule may be called after the transaction has ended.
func (x *transaction) suspendRule() {
	if x.ruleSet.Suspend(x.rule) {
		x.relay.Log.Warn("a host rule gave one name to different bytes, so it is set aside", "host", x.rule.Hosts[0])
	}
}
