package httpcache

import (
	"context"
	"net/http"
	"slices"
	"strconv"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/cache/gate"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/entries"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/byterange"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

// authorisation is what a probe yields: the viewer's own headers for a version, and a sample of its bytes.
type authorisation struct {
	entry    *entries.Entry
	how      outcome
	sample   fetch.Sample
	decision policy.Decision // unless a 304 confirmed a stored entry
}

// serveAfterProbe serves bytes that are here or on campus, once the origin has
// allowed this viewer a sample of them. It reports false if the viewer's own request is to go out.
func (x *transaction) serveAfterProbe() bool {
	if x.r.Method != http.MethodGet || !x.findHolders() || !x.worthProbing() {
		return false
	}
	response, e, err := x.sendProbe()
	if err != nil {
		return false
	}
	if x.suitsViewer(response) {
		x.receive(response, e)
		return true
	}
	allowed, ok := x.readProbe(response, e)
	if !ok {
		return false
	}
	x.prepareForPeers(allowed)
	reader := x.open(allowed.entry)
	defer reader.Close()
	spans := x.wanted(allowed.entry)
	if reader.Verify(x.r.Context(), allowed.sample) != nil || !x.mayAskAgain() && slices.ContainsFunc(spans, reader.NeedsOrigin) {
		x.stored, x.entryFailed = nil, true
		return false
	}
	x.reviewAuthorised(allowed)
	if len(spans) > 0 {
		reader.Begin(spans[0])
	}
	x.keepMedia(allowed.entry, reader.Object())
	return x.replyFrom(reader, allowed.entry, allowed.how)
}

// prepareForPeers gets what holders will want to hear: the object's name and its key. No holder's time is running yet.
func (x *transaction) prepareForPeers(allowed authorisation) {
	e, m := allowed.entry, allowed.entry.Media
	switch {
	case !x.usesCampus(m) || x.holdsAll(e):
	case x.onlyHolder != nil && x.onlyHolder.Gated:
		x.keys.Set(m.OwnName(), gate.FromSample(allowed.sample.Start, allowed.sample.Data))
		if x.isReusable() && m.Object.Length == x.onlyHolder.Length {
			x.matchOtherServers(e)
		}
	case !x.mayAskAgain() && !x.isReusable():
		x.keys.Set(m.OwnName(), gate.Key{}) // the link may not work again
	default:
		x.matchOtherServers(e)
		if x.accessOf(m) != cachestore.Public && x.needsKey() && !x.holdsAll(e) {
			x.keyOf(x.r.Context(), m)
		}
	}
}

func (x *transaction) reviewAuthorised(allowed authorisation) {
	if allowed.decision.Why != "" {
		x.review(allowed.entry, allowed.decision, allowed.sample)
	}
}

// findHolders reports whether the resource is held or being fetched, here or on campus. The campus hears only of known media.
func (x *transaction) findHolders() bool {
	validating := x.stored != nil && x.stored.Media != nil && x.stored.Media.Resumable
	if x.stored != nil && !validating {
		return false
	}
	latest := x.entries.Meta(x.Resource).Latest
	heldHere := validating || x.entries.Coverage(latest) != entries.Removed
	if latest != nil && x.Sniffed == "" {
		x.Sniffed = latest.Object.Extension
	}
	if hitForPass, _ := x.hitForPass.Get(x.ViewerKey); !heldHere && (hitForPass || !x.IsKnownMedia()) {
		return false
	}
	scope := fetch.ThisMachine
	if !heldHere {
		scope = x.lookupScope()
	}
	x.lock = x.fetcher.Lookup(x.r.Context(), x.request(), scope)
	x.heldElsewhere = heldHere || x.lock.Elsewhere()
	return x.heldElsewhere
}

// lookupScope says how much the campus may hear of a request.
func (x *transaction) lookupScope() fetch.Scope {
	video := x.video().ID
	if private, _ := x.privateVideos.Get(video); private || x.isSingleUse() || x.Share == configs.ShareNever {
		return fetch.ThisMachine
	}
	// A claim tells other members who wants a URL, and with credentials that may be nobody's business.
	if held, _ := x.fetcher.Store().Video(video); x.SignedIn() && !held.Shared && x.Share != configs.ShareAuthorised {
		return fetch.AskCampus
	}
	return fetch.AskAndClaim
}

func (x *transaction) worthProbing() bool {
	if len(x.ranges) == 1 && byterange.Guess(x.ranges).Len() <= fetch.SampleSize {
		return false // the viewer's own request is no larger
	}
	return x.mayAskAgain() || x.sampleSuffices()
}

// sendProbe asks the origin, as this viewer, for the first bytes that they want. HEAD is cheaper, but yields
// no sample and signed URLs often refuse it. It serves for an origin that would answer a range with the whole file.
func (x *transaction) sendProbe() (*http.Response, *entries.Entry, error) {
	sample := byterange.Guess(x.ranges)
	sample.End = sample.Start + min(fetch.SampleSize, byterange.Unknown-sample.Start)
	out := x.partRequest(x.r.Context(), sample, byterange.Unknown)
	if holder := x.onlyHolder; holder != nil && holder.Gated { // the one sample must be the key
		out.Header.Set("Range", byterange.Ask(gate.SampleAt(*holder.KeyAt, holder.Length), byterange.Unknown))
	} else if len(x.ranges) > 0 && x.ranges[0].First < 0 {
		out.Header.Set("Range", "bytes=-"+strconv.Itoa(fetch.SampleSize))
	}
	if rangeless, _ := x.rangeless.Get(out.URL.Host); rangeless && x.form == "" && !x.merges() {
		out.Method = http.MethodHead
		out.Header.Del("Range")
	}
	x.stored.AskIfChanged(out.Header)
	response, e, err := x.send(x.r.Context(), out)
	if err == nil && response.StatusCode/100 == 2 {
		relay.MarkWhole(x.r.Context(), response)
		x.sniff(response)
		x.rangeless.Set(out.URL.Host, !byterange.Ranged(response) && x.Decide(response).Validator != "")
	}
	x.probedWithHead = out.Method == http.MethodHead
	return response, e, err
}

// suitsViewer reports whether the viewer's own request would have got the same answer as the probe, and so need not be sent.
func (x *transaction) suitsViewer(response *http.Response) bool {
	switch {
	case x.probedWithHead:
		return false
	case response.StatusCode/100 == 3:
		return rfc9111.HasField(response.Header, "Location")
	case response.StatusCode != http.StatusOK || rfc9111.HasField(x.Header, "If-None-Match", "If-Modified-Since"):
		return false
	}
	return !byterange.Ranged(response)
}

// readProbe closes the response, and reports whether it allows the viewer a version that can be fetched in parts.
func (x *transaction) readProbe(response *http.Response, e *entries.Entry) (_ authorisation, ok bool) {
	defer response.Body.Close()
	if x.stored != nil && response.StatusCode == http.StatusNotModified {
		updated := x.stored.Updated(e)
		ok = rfc9111.Describes(e.Header, x.stored.Response) && x.mayKeep(updated)
		return authorisation{entry: updated, how: outcome{why: policy.Validated, originStatus: response.StatusCode}}, ok
	}
	v := x.decide(response)
	if !v.Resumable() {
		return authorisation{}, false
	}
	e.Media = x.mediaOf(e, v, v.Validator)
	allowed := authorisation{entry: e, how: outcome{why: policy.Authorised, originStatus: response.StatusCode}, decision: v}
	if x.probedWithHead {
		return allowed, true
	}
	allowed.sample, ok = peekSample(x.r.Context(), response)
	return allowed, ok
}

// reauthorise is a probe that no viewer waits for. It stores the result and returns a Reader for it, or nil.
func (x *transaction) reauthorise() *fetch.Reader {
	response, e, err := x.sendProbe()
	if err != nil {
		return nil
	}
	allowed, ok := x.readProbe(response, e)
	if !ok {
		return nil
	}
	x.prepareForPeers(allowed)
	reader := x.open(allowed.entry)
	if reader.Verify(x.r.Context(), allowed.sample) != nil {
		reader.Close()
		return nil
	}
	x.keepMedia(allowed.entry, reader.Object())
	x.reviewAuthorised(allowed)
	return reader
}

// peekSample is for a response that Carried understands.
func peekSample(ctx context.Context, response *http.Response) (_ fetch.Sample, ok bool) {
	span, _, _ := byterange.Carried(response)
	return relay.PeekSample(ctx, response, span)
}
