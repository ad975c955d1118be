package httpcache

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/cache/gate"
	"github.com/potluck-cache/potluck/internal/cache/localplay"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/entries"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/byterange"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

// maxServers is how many answers with other validators are put up with, in search of the one that is wanted.
const maxServers = 6

var (
	errRefused = errors.New("the origin no longer gives this viewer this file")
	errChanged = errors.New("the origin gives another version of the same length")
)

// receiveMedia hands the answer to the viewer's own request to the miss path.
func (x *transaction) receiveMedia(response *http.Response, e *entries.Entry, v policy.Decision) {
	span, _, _ := byterange.Carried(response)
	if x.ranges != nil && byterange.Ranged(response) {
		x.ranges = []byterange.Range{{First: span.Start, Last: span.End - 1}}
	} else {
		x.ranges = nil
	}
	x.originEvaluated = true
	e.Media = x.mediaOf(e, v, v.Validator)
	e.Media.Track = x.trackOf(response)
	if x.heldElsewhere && x.mayAskAgain() {
		x.matchOtherServers(e)
	}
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
	x.noteGrant(e, response)
	x.review(e, v, sample)
	if !x.replyFrom(reader, e, outcome{why: v.Why, originStatus: response.StatusCode, kept: true}) {
		x.relay.Fail(x.w, errors.New("its answer ended before the first byte"))
	}
}

// keepMedia stores an entry whose body is the open object.
func (x *transaction) keepMedia(e *entries.Entry, object *cachestore.Object) {
	if old := x.stored; old != nil && old.Media != nil && old.Media.ID() != object.ID() && x.accessOf(old.Media) == cachestore.Private {
		x.entries.Remove(old.Media)
	}
	x.keepAccess(e.Media, object)
	x.entries.KeepMedia(x.Requester, e, object)
	x.keepCues(object)
	x.publishLatest(e.Media, object)
	x.answered = e
	if x.place.KeepFor > 0 {
		_ = object.ExpireWith(time.Now().Add(x.place.KeepFor), x.Resource, peer.LatestNote(x.Resource)) // else eviction takes it
	}
}

// publishLatest lets members ask by resource, where they may not be able to name the object.
func (x *transaction) publishLatest(m *entries.Media, object *cachestore.Object) {
	if m.Shared && object.Access() != cachestore.Private && (x.form != "" || m.Date != "" || m.Track != "") {
		version := peer.Version{Name: m.Object.Name, Date: m.Date, Track: m.Track}
		_ = peer.SetLatest(x.fetcher.Store(), x.Resource, object, version) // without it, the next viewer sends their own request
	}
}

func (x *transaction) open(e *entries.Entry) *fetch.Reader {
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

func (x *transaction) item(m *entries.Media) fetch.Item {
	shared, access := x.usesCampus(m), x.accessOf(m)
	item := fetch.Item{
		Video: m.Video, Object: m.Object, Resource: x.Resource, ShortLived: x.place.KeepFor > 0,
		Host: x.r.URL.Host, Segment: x.timing().Segment, Need: x.timing().Need,
		Shared:   func() bool { return shared || x.widened.Load() && m.Shared },
		Discreet: access == cachestore.Private && !x.provedOpen(),
	}
	if !m.Resumable {
		return item
	}
	if x.merges() || m.Aliased {
		item.Alias = relay.Digest(x.URL)
		item.OnAliasMismatch = func() { x.suspendRule(m) }
	}
	if x.Anonymous() {
		item.PublicURL = x.URL
	}
	if access != cachestore.Public && x.needsKey() {
		item.Key = func(ctx context.Context) gate.Key { return x.keyOf(ctx, m) }
	}
	item.Repeatable = x.mayAskAgain()
	item.IgnoresRanges, _ = x.rangeless.Get(x.r.URL.Host)
	item.Origin = func(ctx context.Context, want fetch.Span) (fetch.Stream, error) { return x.openPart(ctx, m, want) }
	return item
}

// openPart asks the origin for more of one version. It asks again while the versions alternate, since the
// next server behind the name may have the right one. A fill may call it after the transaction has ended.
func (x *transaction) openPart(ctx context.Context, m *entries.Media, want fetch.Span) (fetch.Stream, error) {
	var previous string
	for tries := 1; ; tries++ {
		response, e, err := x.send(ctx, x.partRequest(ctx, want, m.Object.Length))
		if err != nil {
			return fetch.Stream{}, err
		}
		v := x.Decide(response)
		if x.IsVersion(m, e, v) {
			span, _, _ := byterange.Carried(response)
			return fetch.Stream{Span: span, Body: response.Body}, nil
		}
		response.Body.Close()
		sameLength := v.HasVersion() && v.Length == m.Object.Length
		if sameLength && tries < maxServers && previous != v.Validator {
			previous = v.Validator
			continue
		}
		if rfc9111.Supersedes(response.StatusCode) || response.StatusCode == http.StatusRequestedRangeNotSatisfiable {
			x.entries.Forget(x.Requester)
		}
		if sameLength {
			return fetch.Stream{}, errChanged
		}
		return fetch.Stream{}, errRefused
	}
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
func (x *transaction) suspendRule(m *entries.Media) {
	byRule := m.Version == "" && (x.merges() || x.Share == configs.ShareAuthorised)
	if byRule && x.ruleSet.SuspendFor(x.r.URL.Host) {
		x.relay.Log.Warn("a host rule gave one name to different bytes, so it is set aside", "host", x.r.URL.Hostname())
	}
}

// keepCues notes when a file of an on-demand stream plays, so that the library can play it with no manifest.
func (x *transaction) keepCues(object *cachestore.Object) {
	if x.Device != relay.ThisMachine || !x.Role.IsMedia() || x.place.KeepFor > 0 || localplay.HasCueSheet(x.fetcher.Store(), object.ID()) {
		return
	}
	sheet := x.streams.CueSheet(x.place, x.Device, x.named.Resource, x.rules)
	_ = sheet.Keep(object) // without it, the file plays on its own site only
}
