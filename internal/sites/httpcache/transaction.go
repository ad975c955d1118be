package httpcache

import (
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/cache/gate"
	"github.com/potluck-cache/potluck/internal/cache/holders"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/entries"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/flights"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/hostrule"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/links"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/streams"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/byterange"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

// confirmAfter is the age from which a body that is only partly held is validated before
// its answer starts. If the file had changed, the answer would be cut where the held part ends.
const confirmAfter = 10 * time.Second

// transaction is one request on its way through the cache.
type transaction struct {
	*Handler
	entries.Requester
	relay   *relay.Relay
	w       http.ResponseWriter
	r       *http.Request
	ranges  []byterange.Range
	rules   hostrule.Rules
	rule    hostrule.Rule // of the request's host
	named   hostrule.Name
	place   streams.Place
	video   func() cachestore.Video
	arrived time.Time
	// form is that of a signed link, and linkWorked says that the origin has accepted this one.
	form       string
	linkWorked atomic.Bool

	// stored is the entry for this request, usable or not, and miss why the origin must be asked.
	stored *entries.Entry
	miss   policy.Reason
	// parsedReuse belongs to parsedEntry, and is kept so that the fields of an entry are parsed once.
	parsedReuse rfc9111.Reuse
	parsedEntry *entries.Entry
	flight      *flights.Flight
	lock        *fetch.CacheLock
	timed       *streams.Timing
	// onlyHolder has all that is wanted, so that one sample is all that the origin need be asked for.
	onlyHolder *holders.Latest
	// heldElsewhere says that some of the resource is held or being fetched, here or on campus.
	heldElsewhere, probedWithHead bool
	// originEvaluated says that the origin has judged the request's conditions and ranges itself.
	originEvaluated bool
	// entryFailed says that an entry's bytes could not be had, so the viewer's own request is all that is left to try.
	entryFailed bool

	// afterFirstByte, if set, is work that the viewer must not wait for.
	afterFirstByte func()
	// widened says that a check has just shown the media to be for more than this viewer.
	widened   atomic.Bool
	keys      gate.Memo
	askingKey sync.Mutex

	// lastReason is the last decision, and answered the entry that the answer was made from.
	lastReason policy.Reason
	answered   *entries.Entry
}

func (h *Handler) newTransaction(w http.ResponseWriter, r *http.Request, through *relay.Relay) *transaction {
	x := &transaction{Handler: h, relay: through, w: w, r: r, rules: h.ruleSet.Current(), arrived: entries.WallClock(), miss: policy.Unseen}
	x.ranges, _ = byterange.Parse(r.Header.Get("Range"))
	x.Device = relay.Device(r)
	x.named = x.rules.Name(r.URL)
	x.URL, x.Resource = x.named.URL, x.named.Resource
	if x.named.Former != x.Resource && h.entries.Meta(x.named.Former).IsStored() {
		x.Resource = x.named.Former
	}
	// Origin counts even with no Vary, which object stores leave out of answers that have no CORS headers.
	x.ViewerKey = relay.Digest(x.URL, relay.Viewer(r), r.Header.Get("Origin"))
	x.Key = relay.Digest(x.Resource)
	x.place = h.streams.Find(x.named.Resource)
	x.rule = x.rules.For(r.URL.Host)
	x.form = links.FormOf(x.named, r.URL)
	x.NotBefore = h.streams.StartOf(x.place)
	x.Request = policy.Request{
		Header: r.Header, Path: r.URL.Path, Role: x.place.Role, Signed: x.form != "",
		DefaultLifetime: x.rule.Lifetime, Share: x.rule.Share, Immutable: x.rule.Immutable, IgnoreVary: x.rule.IgnoreVary,
	}
	x.video = sync.OnceValue(x.findVideo)
	return x
}

// run tries each way to answer, cheapest first.
func (x *transaction) run() {
	defer func() {
		x.runAfterFirstByte()
		x.lock.Release()
		x.flight.End(x.r.Context().Err() != nil)
	}()
	if x.loops() {
		x.refuse(http.StatusLoopDetected, policy.Loop)
		return
	}
	if why := policy.Admit(x.r, x.Role); why != "" {
		x.bypass(why)
		return
	}
	if x.serveStored() {
		return
	}
	if x.onlyIfCached() {
		x.refuse(http.StatusGatewayTimeout, policy.OnlyIfCached)
		return
	}
	if !x.entryFailed && x.collapse() {
		return
	}
	if !x.entryFailed && x.serveHeld() {
		return
	}
	x.forward()
}

// serveHeld serves bytes that are here or on campus. It reports false if the viewer's own request is to go out.
func (x *transaction) serveHeld() bool {
	if g, ok := x.grant(); ok {
		return x.serveByGrant(g)
	}
	return x.serveAfterProbe()
}

func (x *transaction) runAfterFirstByte() {
	if work := x.afterFirstByte; work != nil {
		x.afterFirstByte = nil
		work()
	}
}

func (x *transaction) onlyIfCached() bool {
	return rfc9111.CacheControl(x.r.Header).Has("only-if-cached")
}

// serveStored reports whether a stored response has answered the request.
func (x *transaction) serveStored() bool {
	// While the body stays open, the store does not look at its file again.
	usable, why, body := x.lookUp()
	if body != nil {
		defer body.Close()
	}
	if !usable {
		return false
	}
	if why == policy.StaleWhileRevalidate {
		x.revalidateInBackground()
	}
	x.flight.Finish()
	return x.reply(x.stored, outcome{why: why})
}

// lookUp finds the entry for the request, and decides whether it can be used as it is. The body, if not nil, must be closed.
func (x *transaction) lookUp() (usable bool, why policy.Reason, body *cachestore.Object) {
	x.stored, x.miss = x.entries.LookUp(x.Requester)
	if x.stored == nil {
		return false, x.miss, nil
	}
	// Servers compress only a whole body. A part of that would mean nothing to whoever asks for a range.
	if x.ranges != nil && rfc9111.HasField(x.stored.Header, "Content-Encoding") && x.stored.Media == nil {
		x.stored, x.miss = nil, policy.OtherVariant
		return false, x.miss, nil
	}
	held := entries.AllHeld
	if x.stored.Media != nil {
		body, _ = x.fetcher.Store().Find(x.stored.Media.ID())
		held = entries.CoverageOf(body, x.wanted(x.stored))
		x.Sniffed = x.stored.Media.Object.Extension
	}
	if held == entries.Removed || x.isReplaced(x.stored.Media, body) || held != entries.AllHeld && !x.stored.Media.Resumable {
		x.stored, x.miss = nil, policy.Unseen
		return false, x.miss, body
	}
	usable, why = x.reuse(x.stored).Decide()
	if usable && held != entries.AllHeld && !x.mayStartPartlyHeld(held, why) {
		usable, why = false, policy.PartlyHeld
	}
	if !usable {
		x.miss = why
	}
	return usable, why, body
}

// mayStartPartlyHeld reports whether a usable entry may answer without validation, though the rest of its body must be fetched.
func (x *transaction) mayStartPartlyHeld(held entries.Coverage, why policy.Reason) bool {
	if held == entries.StartHeld && time.Since(x.stored.Received) > confirmAfter {
		return false
	}
	return (why == policy.Fresh || why == policy.Collapsed) && x.mayAskAgain() && !x.onlyIfCached()
}

// holdsAll reports whether all that the request wants of an entry is at hand.
func (x *transaction) holdsAll(e *entries.Entry) bool {
	return e.Media == nil || x.entries.Coverage(e.Media, x.wanted(e)...) == entries.AllHeld
}

// wanted returns the spans of an entry's body that answer the request.
func (x *transaction) wanted(e *entries.Entry) []fetch.Span {
	switch {
	case x.r.Method == http.MethodHead || x.viewerHas(e):
		return nil
	case x.rangesOf(e) != nil:
		return byterange.Resolve(x.ranges, e.Length())
	}
	return []fetch.Span{{End: e.Length()}}
}

// viewerHas reports whether a 304 is due.
func (x *transaction) viewerHas(e *entries.Entry) bool {
	return !x.originEvaluated && rfc9111.NotModified(x.r.Header, e.Response)
}

// rangesOf returns the request's ranges if they apply to the entry (RFC 9110 §14.2).
func (x *transaction) rangesOf(e *entries.Entry) []byterange.Range {
	applies := x.originEvaluated || byterange.Applies(x.r.Header, e.Header)
	if x.r.Method != http.MethodGet || e.Code != http.StatusOK || e.Length() == 0 || !applies {
		return nil
	}
	return x.ranges
}

func (x *transaction) reuse(e *entries.Entry) rfc9111.Reuse {
	if x.parsedEntry != e {
		x.parsedEntry = e
		x.parsedReuse = rfc9111.NewReuse(e.Response, x.r.Header, x.arrived)
	}
	x.parsedReuse.Hints = e.Hints(x.DefaultLifetime)
	x.parsedReuse.Now = entries.WallClock()
	return x.parsedReuse
}

// recordReason records a decision for `potluck explain`.
func (x *transaction) recordReason(why policy.Reason) {
	x.lastReason = why
	if x.r.Method == http.MethodGet {
		x.lastReasons.Set(x.Key, why)
	}
}
