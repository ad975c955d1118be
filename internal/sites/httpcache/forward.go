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
	"github.com/potluck-cache/potluck/internal/sites/httpcache/entries"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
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
func (x *transaction) outbound() *http.Request {
	out := relay.Outbound(x.r)
	out.Header.Add(loopHeader, x.name)
	if slices.Contains(rfc9111.List(x.r.Header, "Te"), "trailers") {
		out.Header.Set("Te", "trailers")
	}
	return out
}

func (x *transaction) loops() bool {
	return slices.ContainsFunc(x.r.Header.Values(loopHeader), func(line string) bool { return strings.Contains(line, x.name) })
}

// send asks the origin, and returns its answer with the entry that would describe it.
func (x *transaction) send(ctx context.Context, out *http.Request) (*http.Response, *entries.Entry, error) {
	requested := entries.WallClock()
	response, err := x.relay.Send(ctx, out)
	if err != nil {
		return nil, nil, err
	}
	x.recordLinkUse(response.StatusCode)
	// Clients join repeated lines in different ways, or read only the first. One line means the same (RFC 9110 §5.3).
	if lines := response.Header["Cache-Control"]; len(lines) > 1 {
		response.Header.Set("Cache-Control", strings.Join(lines, ", "))
	}
	response.Header.Add("Via", x.via(response.ProtoMajor, response.ProtoMinor))
	if target, ok := rfc9111.LinkedURL(out.URL, response.Header, "Location"); ok && response.StatusCode/100 == 3 {
		x.streams.Follow(x.place, x.rules.Resource(target))
	}
	return response, entries.New(response, requested), nil
}

// sendViewerRequest is send for the viewer's own request, whose interim responses the viewer gets too (RFC 9110 §15.2).
func (x *transaction) sendViewerRequest(out *http.Request) (*http.Response, *entries.Entry, error) {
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

// bypass relays a request that the cache takes no part in.
func (x *transaction) bypass(why policy.Reason) {
	if why == policy.Upgrade {
		upgrading := x.r.Clone(x.r.Context())
		upgrading.Header.Add(loopHeader, x.name)
		x.relay.Pass(x.w, upgrading, relay.Bypass(why))
		return
	}
	response, e, err := x.sendViewerRequest(x.outbound())
	if err != nil {
		x.relay.Fail(x.w, err)
		return
	}
	if rfc9111.Invalidates(x.r.Method, response.StatusCode) {
		x.invalidate(response.Header)
	}
	x.pass(response, e, why)
}

// forward sends the viewer's own request, made conditional if there is something to validate.
func (x *transaction) forward() {
	out := x.outbound()
	// After a 304, what is not held would take a second request.
	validating := x.stored != nil && (x.holdsAll(x.stored) || x.mayAskAgain()) && x.stored.AskIfChanged(out.Header)
	response, e, err := x.sendViewerRequest(out)
	if err != nil {
		x.serveOriginError(err)
		return
	}
	if slices.Contains(errorStatuses, response.StatusCode) && x.serveStale(response) {
		return
	}
	switch {
	case validating && response.StatusCode == http.StatusNotModified:
		response.Body.Close()
		if !x.serveValidated(e) {
			x.stored = nil
			x.forward()
		}
	case validating && mayBeViewersVersion(x.r.Header, response):
		response.Body.Close()
		x.entries.Forget(x.Requester)
		x.stored = nil
		x.forward()
	case x.r.Method == http.MethodHead:
		x.freshenWithHead(response, e)
		x.pass(response, e, policy.Method)
	default:
		x.receive(response, e)
	}
}

// receive answers with the origin's response to a GET, and keeps it if it may.
func (x *transaction) receive(response *http.Response, e *entries.Entry) {
	x.sniff(response)
	v := x.decide(response)
	uncacheable := !v.Stored && v.Why != policy.StatusCode
	alwaysValidated := rfc9111.CacheControl(e.Header).Has("no-cache") && !v.Resumable()
	x.hitForPass.Set(x.ViewerKey, uncacheable || alwaysValidated)
	if response.StatusCode/100 == 2 && x.IsKnownMedia() {
		x.privateVideos.Set(x.video().ID, !v.Shared() && !x.isOnTrial(v) && v.Why != policy.Fragment)
	}
	if v.Stored && !x.mayKeepPart(response) {
		v = policy.Decision{Why: policy.Fragment}
	}
	if v.Resumable() {
		x.receiveMedia(response, e, v)
		return
	}
	if x.stored != nil && rfc9111.Supersedes(response.StatusCode) {
		x.entries.Forget(x.Requester)
	}
	if v.Stored {
		x.receiveWhole(response, e, v)
		return
	}
	if response.StatusCode == http.StatusUnauthorized || response.StatusCode == http.StatusForbidden {
		x.grants.Delete(x.grantKey())
	}
	x.lock.Release()
	x.pass(response, e, v.Why)
}

// mayKeepPart is false for a part that was not asked for, and for one too short to tell which of a rule's URLs it belongs to.
func (x *transaction) mayKeepPart(response *http.Response) bool {
	span, _, _ := byterange.Carried(response)
	return carriesAll(response) || x.ranges != nil && (span.Len() >= fetch.LeastSample || !x.merges())
}

// pass relays a response that is not stored. A manifest is read on its way all the same.
func (x *transaction) pass(response *http.Response, e *entries.Entry, why policy.Reason) {
	x.flight.Finish()
	x.recordReason(why)
	if x.r.Method == http.MethodGet && e.Code == http.StatusOK && x.MediaExtension(e.Header) != "" {
		x.recordSharing(e, why, false)
		x.countBody(response)
	}
	if x.r.Method == http.MethodGet && why != policy.Key && e.Code == http.StatusOK && carriesAll(response) && x.MayHideManifest(e.Header) {
		response.Body = x.newSpool(response, policy.MaxDocument, func(body []byte, whole bool) {
			if whole {
				x.readManifest(e, body)
			}
		}).Join()
	}
	x.deliver(fetch.Pass, response, relay.Bypass(why))
}

func (x *transaction) deliver(source fetch.Source, response *http.Response, status relay.Status) {
	defer response.Body.Close()
	x.relay.DeliverAs(source, x.w, x.r, response, status)
}
