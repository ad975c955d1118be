package httpcache

import (
	"bytes"
	"context"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/cache/gate"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/anonymous"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/entries"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/byterange"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

const (
	checkTimeout = 5 * time.Second
	// maxKeyless is the largest object whose followers can wait until its middle, and so its key, has arrived.
	maxKeyless = 4 << 20
)

// accessBy is what an origin's answer to each form of check shows.
var accessBy = [...]cachestore.Access{anonymous.Bare: cachestore.Public, anonymous.SignedOut: cachestore.Gated}

// dueChecks returns the checks that could widen an access, the widest first.
func (x *transaction) dueChecks(access cachestore.Access) (forms []anonymous.Form) {
	host, video := x.r.URL.Host, x.video().ID
	if access > cachestore.Public && !x.Anonymous() && !x.named.PathToken && x.checks.Due(host, video, anonymous.Bare) {
		forms = append(forms, anonymous.Bare)
	}
	if access > cachestore.Gated && x.SignedIn() && x.HasToken() && !x.isSingleUse() && x.checks.Due(host, video, anonymous.SignedOut) {
		forms = append(forms, anonymous.SignedOut)
	}
	return forms
}

// review has media that the origin has just allowed this viewer checked, once the viewer has its first byte.
func (x *transaction) review(e *entries.Entry, v policy.Decision, sample fetch.Sample) {
	x.runAfterFirstByte() // that of an earlier attempt to answer
	x.afterFirstByte = x.reviewer(e, v, sample, x.wanted(e))
}

// reviewer returns the start of that work, which must be called. coming is what the viewer's answer will bring.
func (x *transaction) reviewer(e *entries.Entry, v policy.Decision, sample fetch.Sample, coming []fetch.Span) (start func()) {
	m, access := e.Media, x.accessOf(e.Media)
	forms, wantsKey := x.dueChecks(access), x.wantsKeyAhead(m, coming)
	if len(sample.Data) == 0 || !v.Provisional && v.Why != policy.Gated {
		forms = nil
	}
	if len(forms) == 0 && (access != cachestore.Gated || !wantsKey) {
		x.conclude(e, v, access)
		return func() {}
	}
	x.recordSharing(e, v.Why, true)
	item, release := x.item(m), x.lock.KeepPromise()
	sample.Data = bytes.Clone(sample.Data)
	work := func(ctx context.Context) {
		defer release()
		ctx, cancel := context.WithTimeout(ctx, checkTimeout)
		defer cancel()
		shown := x.runChecks(ctx, e, v, sample, forms)
		if shown < access {
			x.widen(e, v, item, shown)
		}
		access = x.accessOf(m)
		x.conclude(e, v, access)
		if access == cachestore.Gated && wantsKey {
			x.keyOf(ctx, m)
		}
	}
	return func() {
		if !x.inBackground(work) {
			release()
			x.conclude(e, v, access)
		}
	}
}

// wantsKeyAhead reports whether to ask the origin for the key, because the bytes that it comes from may be long in coming.
func (x *transaction) wantsKeyAhead(m *entries.Media, coming []fetch.Span) bool {
	if key, _ := x.keys.Get(m.OwnName()); key.Valid() || coming == nil || m.Track != "" {
		return false
	}
	whole := len(coming) == 1 && coming[0].Len() == m.Object.Length
	return !whole || m.Object.Length > maxKeyless && (x.isBrief() || x.isReusable())
}

// runChecks returns the widest access that the origin's answers show.
func (x *transaction) runChecks(
	ctx context.Context, e *entries.Entry, v policy.Decision, sample fetch.Sample, forms []anonymous.Form,
) cachestore.Access {
	for _, form := range forms {
		result := x.check(ctx, form, e, v, sample)
		// The origin has said that the bytes may be personal, and the start of a file is the least likely to show that.
		if result == anonymous.Given && v.Provisional && e.Media.Aliased && e.Media.Track == "" && e.Length() > 2*fetch.SampleSize {
			middle := gate.SampleAt(e.Length()/2, e.Length())
			result = anonymous.Unanswered
			if data, err := x.readSample(ctx, e.Media, middle); err == nil {
				result = x.check(ctx, form, e, v, fetch.Sample{Start: middle.Start, Data: data})
			}
		}
		x.checks.Note(x.r.URL.Host, x.video().ID, form, result)
		if result == anonymous.Given {
			return accessBy[form]
		}
	}
	return cachestore.Private
}

// check asks the origin for the viewer's sample again, with fewer credentials.
func (x *transaction) check(
	ctx context.Context, form anonymous.Form, e *entries.Entry, v policy.Decision, sample fetch.Sample,
) anonymous.Result {
	span := byterange.SpanOf(sample.Start, sample.Data)
	out, request := x.partRequest(ctx, span, byterange.Unknown), x.Request
	request.Header = out.Header
	request = request.SignedOut()
	if form == anonymous.Bare {
		request = request.Bare()
		out.URL = new(*out.URL)
		out.URL.RawQuery, out.URL.ForceQuery, out.URL.User = "", false, nil
	}
	out.Header = request.Header
	response, err := x.relay.Send(ctx, out)
	if err != nil {
		return anonymous.Unanswered
	}
	defer response.Body.Close()
	if !rfc9111.Supersedes(response.StatusCode) {
		return anonymous.Unanswered
	}
	relay.MarkWhole(ctx, response)
	given := request.Decide(response)
	carried, _, sized := byterange.Carried(response)
	if !given.Shared() || given.Validator != v.Validator || sized && given.Length != e.Length() || carried.Start != span.Start {
		return anonymous.Refused
	}
	if data, _ := relay.Peek(ctx, response, span.Len()+1); !bytes.HasPrefix(data, sample.Data) {
		return anonymous.Refused
	}
	return anonymous.Given
}

// widen opens the viewer's object to the campus. If it is one viewer's own, the way is cleared for the next request instead.
func (x *transaction) widen(e *entries.Entry, v policy.Decision, item fetch.Item, access cachestore.Access) {
	m := e.Media
	if !m.Shared {
		other := *m
		other.Object.Name, other.Shared = x.SharedName(e, v.Validator), true
		if x.accessOf(&other) == cachestore.Private {
			x.entries.Remove(&other)
			x.owners.Delete(other.ID())
		}
		return
	}
	object, ok := x.fetcher.Store().Find(m.ID())
	if !ok {
		return
	}
	defer object.Close()
	if object.Widen(access) != nil {
		return
	}
	x.widened.Store(true)
	x.entries.KeepLatest(x.Resource, m, object)
	x.publishLatest(m, object)
	_ = x.fetcher.Offer(item, object) // the store tells the operator
}

// conclude records who may have some media, and drops what RFC 9111 would not have let this cache keep.
func (x *transaction) conclude(e *entries.Entry, v policy.Decision, access cachestore.Access) {
	if access != cachestore.Private {
		v = decisionFor(v, access)
	}
	x.recordSharing(e, v.Why, false)
	if x.IsKnownMedia() {
		x.privateVideos.Set(x.video().ID, !v.Shared() && !(v.Provisional && x.provedOpen()))
	}
	if v.Provisional && v.Why != policy.Credentials {
		x.entries.Forget(x.Requester)
		x.entries.Remove(e.Media)
	}
}
