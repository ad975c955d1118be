package httpcache

import (
	"net/http"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/byterange"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

// confirmAfter is the age from which a body that is only partly held is validated before
// its answer starts. If the file had changed, the answer would be cut where the held part ends.
const confirmAfter = 10 * time.Second

// exchange is one request on its way through the cache.
type exchange struct {
	*Handler
	asker
	relay   *relay.Relay
	w       http.ResponseWriter
	r       *http.Request
	ranges  []byterange.Range
	rules   rules
	rule    rule // of the request's host
	place   place
	arrived time.Time
	// form is that of a signed link, and linkWorked says that the origin has accepted this one.
	form       string
	linkWorked atomic.Bool

	// stored is the entry for this request, usable or not, and miss why the origin must be asked.
	stored *entry
	miss   Reason
	// weighed is the latest question about an entry, kept so that its fields are parsed once.
	weighed      rfc9111.Reuse
	weighedEntry *entry
	flight       *flight
	lock         *fetch.CacheLock
	// heldElsewhere says that some of the resource is held or being fetched, here or on campus.
	heldElsewhere, probedWithHead bool
	// originChose says that the origin has judged the request's conditions and ranges itself.
	originChose bool
	// letDown says that an entry's bytes could not be had, so the viewer's own request is all that is left to try.
	letDown bool

	// outcome is the last decision, and answered the entry that the answer was made from.
	outcome  Reason
	answered *entry
}

func (h *Handler) newExchange(w http.ResponseWriter, r *http.Request, through *relay.Relay) *exchange {
	x := &exchange{Handler: h, relay: through, w: w, r: r, rules: *h.rules.current.Load(), arrived: wallClock(), miss: Unseen}
	x.ranges, _ = byterange.Parse(r.Header.Get("Range"))
	x.device, x.url, x.resource = relay.Device(r), fullURL(r.URL), x.rules.resource(r.URL)
	// Origin counts even with no Vary, which object stores leave out of answers that have no CORS headers.
	x.audience = digest(x.url, relay.Viewer(r), r.Header.Get("Origin"))
	x.key = digest(x.resource)
	x.place = h.streams.find(x.resource)
	x.rule, x.form, x.notBefore = x.rules.of(r.URL.Host), linkForm(r, x.resource), h.streams.startOf(x.place)
	x.question = question{header: r.Header, path: r.URL.Path, role: x.place.role, fallback: x.rule.lifetime}
	return x
}

func (x *exchange) run() {
	defer func() {
		x.lock.Release()
		x.flight.end(x.r.Context().Err() != nil)
	}()
	switch why := admit(x.r, x.role); {
	case x.loops():
		x.refuse(http.StatusLoopDetected, Loop)
	case why != "":
		x.bypass(why)
	case x.answerFromStore():
	case rfc9111.CacheControl(x.r.Header).Has("only-if-cached"):
		x.refuse(http.StatusGatewayTimeout, OnlyIfCached)
	case !x.letDown && x.collapse():
	case !x.letDown && x.answerAfterProbe():
	default:
		x.forward()
	}
}

// answerFromStore reports whether a stored response has answered the request.
func (x *exchange) answerFromStore() bool {
	// While the body stays open, the store does not look at its file again.
	usable, why, body := x.lookUp()
	if body != nil {
		defer body.Close()
	}
	if !usable {
		return false
	}
	if why == StaleWhileRevalidate {
		x.revalidateBehind()
	}
	x.flight.land()
	return x.reply(x.stored, account{why: why})
}

// lookUp finds the entry for the request, and decides whether it can be used as it is. The body, if not nil, must be closed.
func (x *exchange) lookUp() (usable bool, why Reason, body *cachestore.Object) {
	if x.stored, x.miss = x.shelf.recall(x.asker); x.stored == nil {
		return false, x.miss, nil
	}
	// Servers compress only a whole body. A part of that would mean nothing to whoever asks for a range.
	if x.ranges != nil && rfc9111.HasField(x.stored.Header, "Content-Encoding") && x.stored.Media == nil {
		x.stored, x.miss = nil, OtherVariant
		return false, x.miss, nil
	}
	held := everything
	if x.stored.Media != nil {
		body, _ = x.shelf.store.Find(x.stored.Media.id())
		held = holdingOf(body, x.wanted(x.stored))
	}
	if held == gone || held != everything && !x.stored.Media.Resumable {
		x.stored, x.miss = nil, Unseen
		return false, x.miss, body
	}
	usable, why = x.reuse(x.stored).Decide()
	unconfirmed := held == theStart && time.Since(x.stored.Received) > confirmAfter || held != everything && !x.mayAskAgain()
	if usable && (unconfirmed || held != everything && (why != Fresh && why != Collapsed || rfc9111.CacheControl(x.r.Header).Has("only-if-cached"))) {
		usable, why = false, PartlyHeld
	}
	if !usable {
		x.miss = why
	}
	return usable, why, body
}

// holdsAll reports whether all that the request wants of an entry is at hand.
func (x *exchange) holdsAll(e *entry) bool {
	return e.Media == nil || x.shelf.holds(e.Media, x.wanted(e)...) == everything
}

// wanted returns the spans of an entry's body that answer the request.
func (x *exchange) wanted(e *entry) []fetch.Span {
	switch {
	case x.r.Method == http.MethodHead || x.viewerHas(e):
		return nil
	case x.rangesOf(e) != nil:
		return byterange.Resolve(x.ranges, e.length())
	}
	return []fetch.Span{{End: e.length()}}
}

// viewerHas reports whether a 304 is due.
func (x *exchange) viewerHas(e *entry) bool {
	return !x.originChose && rfc9111.NotModified(x.r.Header, e.Response)
}

// rangesOf returns the request's ranges if they apply to the entry (RFC 9110 §14.2).
func (x *exchange) rangesOf(e *entry) []byterange.Range {
	applies := x.originChose || byterange.Applies(x.r.Header, e.Header)
	if x.r.Method != http.MethodGet || e.Code != http.StatusOK || e.length() == 0 || !applies {
		return nil
	}
	return x.ranges
}

func (x *exchange) reuse(e *entry) rfc9111.Reuse {
	if x.weighedEntry != e {
		x.weighedEntry = e
		x.weighed = rfc9111.NewReuse(e.Response, x.r.Header, x.arrived)
	}
	x.weighed.Hints = e.hints(x.fallback)
	x.weighed.Now = wallClock()
	return x.weighed
}

// conclude records a decision for `potluck explain`.
func (x *exchange) conclude(why Reason) {
	x.outcome = why
	if x.r.Method == http.MethodGet {
		x.outcomes.Set(x.key, why)
	}
}
