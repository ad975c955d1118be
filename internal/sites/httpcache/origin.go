package httpcache

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"slices"
	"strings"
	"sync"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/byterange"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

// loopHeader marks a request in place of Via, on seeing which nginx and IIS stop compressing (RFC 8586).
const loopHeader = "Cdn-Loop"

var (
	conditions    = []string{"If-None-Match", "If-Modified-Since", "If-Range"}
	errorStatuses = []int{http.StatusInternalServerError, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout}
)

// via returns this cache's entry in Via, for a message that came in the given version of HTTP (RFC 9110 §7.6.3).
func (h *Handler) via(major, minor int) string {
	if major >= 2 {
		return fmt.Sprint(major, " ", h.name)
	}
	return fmt.Sprintf("1.%d %s", minor, h.name)
}

// outbound returns a new copy of the request as it would go to the origin.
func (x *exchange) outbound() *http.Request {
	out := relay.Outbound(x.r)
	out.Header.Add(loopHeader, x.name)
	if slices.Contains(rfc9111.List(x.r.Header, "Te"), "trailers") {
		out.Header.Set("Te", "trailers")
	}
	return out
}

func (x *exchange) loops() bool {
	return slices.ContainsFunc(x.r.Header.Values(loopHeader), func(line string) bool { return strings.Contains(line, x.name) })
}

// send asks the origin, and returns its answer with the entry that would describe it.
func (x *exchange) send(ctx context.Context, out *http.Request) (*http.Response, *entry, error) {
	requested := wallClock()
	response, err := x.relay.Send(ctx, out)
	if err != nil {
		return nil, nil, err
	}
	x.noteUse(response.StatusCode)
	// Clients join repeated lines in different ways, or read only the first. One line means the same (RFC 9110 §5.3).
	if lines := response.Header["Cache-Control"]; len(lines) > 1 {
		response.Header.Set("Cache-Control", strings.Join(lines, ", "))
	}
	response.Header.Add("Via", x.via(response.ProtoMajor, response.ProtoMinor))
	if target, err := out.URL.Parse(response.Header.Get("Location")); err == nil && response.StatusCode/100 == 3 && rfc9111.HasField(response.Header, "Location") {
		x.streams.follow(x.place, x.rules.resource(target))
	}
	return response, newEntry(response, requested), nil
}

// sendOwn is send for the viewer's own request, whose interim responses the viewer gets too (RFC 9110 §15.2).
func (x *exchange) sendOwn(out *http.Request) (*http.Response, *entry, error) {
	var mu sync.Mutex // the transport may call after a cancelled request has returned
	waiting := x.r.ProtoAtLeast(1, 1)
	defer func() {
		mu.Lock()
		defer mu.Unlock()
		waiting = false
	}()
	return x.send(httptrace.WithClientTrace(x.r.Context(), &httptrace.ClientTrace{
		Got1xxResponse: func(code int, header textproto.MIMEHeader) error {
			mu.Lock()
			defer mu.Unlock()
			if waiting && code != http.StatusContinue { // net/http sends that one when the body is first read
				maps.Copy(x.w.Header(), relay.EndToEnd(http.Header(header)))
				x.w.WriteHeader(code)
				clear(x.w.Header())
			}
			return nil
		},
	}), out)
}

// bypass relays an exchange that the cache takes no part in.
func (x *exchange) bypass(why Reason) {
	if why == Upgrade {
		upgrading := x.r.Clone(x.r.Context())
		upgrading.Header.Add(loopHeader, x.name)
		x.relay.Pass(x.w, upgrading, relay.Bypass(why))
		return
	}
	response, e, err := x.sendOwn(x.outbound())
	if err != nil {
		x.relay.Fail(x.w, err)
		return
	}
	if rfc9111.Invalidates(x.r.Method, response.StatusCode) {
		x.invalidate(response.Header)
	}
	x.pass(response, e, why)
}

// invalidate follows an unsafe request. Only URLs of the same origin count, or one site could empty another's cache.
func (x *exchange) invalidate(response http.Header) {
	x.shelf.invalidate(x.resource)
	for _, name := range []string{"Location", "Content-Location"} {
		if target, err := x.r.URL.Parse(response.Get(name)); err == nil && rfc9111.HasField(response, name) && sameOrigin(target, x.r.URL) {
			x.shelf.invalidate(x.rules.resource(target))
		}
	}
}

// forward sends the viewer's own request, made conditional if there is something to validate.
func (x *exchange) forward() {
	out := x.outbound()
	// After a 304, what is not held would take a second request.
	validating := x.stored != nil && (x.holdsAll(x.stored) || x.mayAskAgain()) && x.stored.askIfChanged(out.Header)
	response, e, err := x.sendOwn(out)
	switch {
	case err != nil:
		x.survive(err)
	case slices.Contains(errorStatuses, response.StatusCode) && x.answerStale(response):
	case validating && response.StatusCode == http.StatusNotModified:
		response.Body.Close()
		if !x.answerValidated(e) {
			x.stored = nil
			x.forward()
		}
	case validating && mayBeViewersVersion(x.r.Header, response):
		response.Body.Close()
		x.shelf.forget(x.asker)
		x.stored = nil
		x.forward()
	case x.r.Method == http.MethodHead:
		x.noteHead(response, e)
		x.pass(response, e, Method)
	default:
		x.receive(response, e)
	}
}

// mayBeViewersVersion is for a response to the cache's own conditions. The viewer's
// were not sent, and they come before any body or range (RFC 9110 §13.2.2).
func mayBeViewersVersion(request http.Header, response *http.Response) bool {
	switch response.StatusCode {
	case http.StatusOK, http.StatusPartialContent:
		whole := rfc9111.Response{Code: http.StatusOK, Header: response.Header}
		return rfc9111.HasField(response.Header, "Etag", "Last-Modified") && rfc9111.NotModified(request, whole)
	case http.StatusRequestedRangeNotSatisfiable:
		return rfc9111.HasField(request, "If-None-Match", "If-Modified-Since")
	}
	return false
}

// answerValidated answers with the stored response, after a 304.
func (x *exchange) answerValidated(confirmation *entry) bool {
	if !rfc9111.Describes(confirmation.Header, x.stored.Response) {
		return false
	}
	updated := x.stored.updated(confirmation)
	x.update(updated)
	return x.reply(updated, account{why: Validated, originSaid: http.StatusNotModified})
}

// update stores newer headers for the stored body, unless they forbid it.
func (x *exchange) update(e *entry) {
	switch {
	case !x.storable(e.Response), e.Media == nil && rfc9111.HasField(e.Header, "Set-Cookie"):
		x.shelf.forget(x.asker)
	case e.Media == nil:
		x.keepDocument(e)
	default:
		object := x.fetcher.Store().Object(e.Media.Video, e.Media.Object)
		defer object.Close()
		x.keepMedia(e, object)
	}
}

// noteHead updates or drops the stored response by the answer to a HEAD (RFC 9111 §4.3.5).
func (x *exchange) noteHead(response *http.Response, e *entry) {
	if x.stored == nil || response.StatusCode >= http.StatusInternalServerError || response.StatusCode == http.StatusNotModified {
		return
	}
	sameLength := response.ContentLength < 0 || response.ContentLength == x.stored.length()
	// With no validator, a manifest of the same length may well be another.
	if response.StatusCode == x.stored.Code && sameLength && rfc9111.Describes(e.Header, x.stored.Response) && !x.stored.Manifest {
		x.update(x.stored.updated(e))
	} else {
		x.shelf.forget(x.asker)
	}
}

// receive answers with the origin's response to a GET, and keeps it if it may.
func (x *exchange) receive(response *http.Response, e *entry) {
	v := x.judge(response)
	x.flights.fruitless.Set(x.audience, !v.stored && v.why != StatusCode || rfc9111.CacheControl(e.Header).Has("no-cache") && !v.resumable())
	if response.StatusCode/100 == 2 && x.isKnownMedia() {
		x.privateVideos.Set(x.video().ID, v.why != Shareable && v.why != Fragment)
	}
	if v.stored && !x.mayKeepPart(response) {
		v = verdict{why: Fragment}
	}
	if v.resumable() {
		x.receiveMedia(response, e, v)
		return
	}
	x.lock.Release()
	if x.stored != nil && supersedes(response.StatusCode) {
		x.shelf.forget(x.asker)
	}
	if v.stored {
		x.gather(response, e, v)
	} else {
		x.pass(response, e, v.why)
	}
}

// mayKeepPart is false for a part that was not asked for, and for one too short to tell which of a rule's URLs it belongs to.
func (x *exchange) mayKeepPart(response *http.Response) bool {
	span, _, _ := byterange.Carried(response)
	return carriesAll(response) || x.ranges != nil && (span.Len() >= fetch.LeastSample || !x.rule.merges())
}

// supersedes reports whether a status says that the stored response no longer holds, as a refusal does.
func supersedes(code int) bool {
	return code < http.StatusInternalServerError && !slices.Contains([]int{
		http.StatusNotModified, http.StatusRequestTimeout, http.StatusRequestedRangeNotSatisfiable, http.StatusTooManyRequests,
	}, code)
}

// survive answers when the origin cannot be reached.
func (x *exchange) survive(err error) {
	switch {
	case x.r.Context().Err() != nil, x.answerStale(nil):
	case x.stored != nil:
		x.refuse(http.StatusGatewayTimeout, x.miss) // RFC 9111 §5.2.2.2
	default:
		x.relay.Fail(x.w, err)
	}
}

// answerStale answers in place of an origin that failed, if that is allowed. failure is nil if nothing came.
func (x *exchange) answerStale(failure *http.Response) bool {
	if x.stored == nil || !x.holdsAll(x.stored) {
		return false
	}
	told := account{why: x.reuse(x.stored).StaleReason(failure == nil)}
	if told.why == "" {
		return false
	}
	if failure != nil {
		told.originSaid = failure.StatusCode
		failure.Body.Close()
	}
	x.flight.land()
	if !x.reply(x.stored, told) {
		x.refuse(http.StatusGatewayTimeout, x.miss)
	}
	return true
}

// pass relays a response that is not stored. A manifest is read on its way all the same.
func (x *exchange) pass(response *http.Response, e *entry, why Reason) {
	x.flight.land()
	x.conclude(why)
	if x.r.Method == http.MethodGet && why != Key && e.Code == http.StatusOK && carriesAll(response) && x.mayHideManifest(e.Header) {
		response.Body = x.newSpool(response, maxDocument, func(body []byte, whole bool) {
			if whole {
				x.readManifest(e, body)
			}
		}).join()
	}
	x.deliver(fetch.Pass, response, relay.Bypass(why))
}

func (x *exchange) deliver(source fetch.Source, response *http.Response, status relay.Status) {
	defer response.Body.Close()
	x.relay.DeliverAs(source, x.w, x.r, response, status)
}
