package httpcache

import (
	"net/http"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/hostrule"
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
	requester
	relay   *relay.Relay
	w       http.ResponseWriter
	r       *http.Request
	ranges  []byterange.Range
	rules   hostrule.Rules
	rule    hostrule.Rule // of the request's host
	place   streams.Place
	arrived time.Time
	// form is that of a signed link, and linkWorked says that the origin has accepted this one.
	form       string
	linkWorked atomic.Bool

	// stored is the entry for this request, usable or not, and miss why the origin must be asked.
	stored *entry
	miss   policy.Reason
	// parsedReuse belongs to parsedEntry, and is kept so that the fields of an entry are parsed once.
	parsedReuse rfc9111.Reuse
	parsedEntry *entry
	flight      *flight
	lock        *fetch.CacheLock
	timed       *timing
	// heldElsewhere says that some of the resource is held or being fetched, here or on campus.
	heldElsewhere, probedWithHead bool
	// originEvaluated says that the origin has judged the request's conditions and ranges itself.
	originEvaluated bool
	// entryFailed says that an entry's bytes could not be had, so the viewer's own request is all that is left to try.
	entryFailed bool

	// lastReason is the last decision, and answered the entry that the answer was made from.
	lastReason policy.Reason
	answered   *entry
}

func (h *Handler) newTransaction(w http.ResponseWriter, r *http.Request, through *relay.Relay) *transaction {
	x := &transaction{Handler: h, relay: through, w: w, r: r, rules: h.ruleSet.Current(), arrived: wallClock(), miss: policy.Unseen}
	x.ranges, _ = byterange.Parse(r.Header.Get("Range"))
	x.device = relay.Device(r)
	x.url = hostrule.FullURL(r.URL)
	x.resource = x.rules.Resource(r.URL)
	// Origin counts even with no Vary, which object stores leave out of answers that have no CORS headers.
	x.viewerKey = relay.Digest(x.url, relay.Viewer(r), r.Header.Get("Origin"))
	x.key = relay.Digest(x.resource)
	x.place = h.streams.Find(x.resource)
	x.rule = x.rules.For(r.URL.Host)
	x.form = linkForm(r, x.resource)
	x.notBefore = h.streams.StartOf(x.place)
	x.Request = policy.Request{Header: r.Header, Path: r.URL.Path, Role: x.place.Role, DefaultLifetime: x.rule.Lifetime}
	return x
}

// run tries each way to answer, cheapest first.
func (x *transaction) run() {
	defer func() {
		x.lock.Release()
		x.flight.end(x.r.Context().Err() != nil)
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
	if !x.entryFailed && x.serveAfterProbe() {
		return
	}
	x.forward()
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
	x.flight.finish()
	return x.reply(x.stored, outcome{why: why})
}

// lookUp finds the entry for the request, and decides whether it can be used as it is. The body, if not nil, must be closed.
func (x *transaction) lookUp() (usable bool, why policy.Reason, body *cachestore.Object) {
	x.stored, x.miss = x.entries.lookUp(x.requester)
	if x.stored == nil {
		return false, x.miss, nil
	}
	// Servers compress only a whole body. A part of that would mean nothing to whoever asks for a range.
	if x.ranges != nil && rfc9111.HasField(x.stored.Header, "Content-Encoding") && x.stored.Media == nil {
		x.stored, x.miss = nil, policy.OtherVariant
		return false, x.miss, nil
	}
	held := allHeld
	if x.stored.Media != nil {
		body, _ = x.entries.store.Find(x.stored.Media.id())
		held = coverageOf(body, x.wanted(x.stored))
	}
	if held == removed || held != allHeld && !x.stored.Media.Resumable {
		x.stored, x.miss = nil, policy.Unseen
		return false, x.miss, body
	}
	usable, why = x.reuse(x.stored).Decide()
	if usable && held != allHeld && !x.mayStartPartlyHeld(held, why) {
		usable, why = false, policy.PartlyHeld
	}
	if !usable {
		x.miss = why
	}
	return usable, why, body
}

// mayStartPartlyHeld reports whether a usable entry may answer without validation, though the rest of its body must be fetched.
func (x *transaction) mayStartPartlyHeld(held coverage, why policy.Reason) bool {
	if held == startHeld && time.Since(x.stored.Received) > confirmAfter {
		return false
	}
	return (why == policy.Fresh || why == policy.Collapsed) && x.mayAskAgain() && !x.onlyIfCached()
}

// holdsAll reports whether all that the request wants of an entry is at hand.
func (x *transaction) holdsAll(e *entry) bool {
	return e.Media == nil || x.entries.coverage(e.Media, x.wanted(e)...) == allHeld
}

// wanted returns the spans of an entry's body that answer the request.
func (x *transaction) wanted(e *entry) []fetch.Span {
	switch {
	case x.r.Method == http.MethodHead || x.viewerHas(e):
		return nil
	case x.rangesOf(e) != nil:
		return byterange.Resolve(x.ranges, e.length())
	}
	return []fetch.Span{{End: e.length()}}
}

// viewerHas reports whether a 304 is due.
func (x *transaction) viewerHas(e *entry) bool {
	return !x.originEvaluated && rfc9111.NotModified(x.r.Header, e.Response)
}

// rangesOf returns the request's ranges if they apply to the entry (RFC 9110 §14.2).
func (x *transaction) rangesOf(e *entry) []byterange.Range {
	applies := x.originEvaluated || byterange.Applies(x.r.Header, e.Header)
	if x.r.Method != http.MethodGet || e.Code != http.StatusOK || e.length() == 0 || !applies {
		return nil
	}
	return x.ranges
}

func (x *transaction) reuse(e *entry) rfc9111.Reuse {
	if x.parsedEntry != e {
		x.parsedEntry = e
		x.parsedReuse = rfc9111.NewReuse(e.Response, x.r.Header, x.arrived)
	}
	x.parsedReuse.Hints = e.hints(x.DefaultLifetime)
	x.parsedReuse.Now = wallClock()
	return x.parsedReuse
}

// recordReason records a decision for `potluck explain`.
func (x *transaction) recordReason(why policy.Reason) {
	x.lastReason = why
	if x.r.Method == http.MethodGet {
		x.lastReasons.Set(x.key, why)
	}
}
