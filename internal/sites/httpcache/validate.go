package httpcache

import (
	"net/http"

	"github.com/potluck-cache/potluck/internal/sites/httpcache/hostrule"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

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

// serveValidated answers with the stored response, after a 304.
func (x *transaction) serveValidated(confirmation *entry) bool {
	if !rfc9111.Describes(confirmation.Header, x.stored.Response) {
		return false
	}
	updated := x.stored.updated(confirmation)
	x.update(updated)
	return x.reply(updated, outcome{why: policy.Validated, originStatus: http.StatusNotModified})
}

// update stores newer headers for the stored body, unless they forbid it.
func (x *transaction) update(e *entry) {
	switch {
	case !x.Storable(e.Response), e.Media == nil && rfc9111.HasField(e.Header, "Set-Cookie"):
		x.entries.forget(x.requester)
	case e.Media == nil:
		x.keepDocument(e)
	default:
		object := x.fetcher.Store().Object(e.Media.Video, e.Media.Object)
		defer object.Close()
		x.keepMedia(e, object)
	}
}

// freshenWithHead updates or drops the stored response by the answer to a HEAD (RFC 9111 §4.3.5).
func (x *transaction) freshenWithHead(response *http.Response, e *entry) {
	if x.stored == nil || response.StatusCode >= http.StatusInternalServerError || response.StatusCode == http.StatusNotModified {
		return
	}
	sameLength := response.ContentLength < 0 || response.ContentLength == x.stored.length()
	// With no validator, a manifest of the same length may well be another.
	if response.StatusCode == x.stored.Code && sameLength && rfc9111.Describes(e.Header, x.stored.Response) && !x.stored.Manifest {
		x.update(x.stored.updated(e))
	} else {
		x.entries.forget(x.requester)
	}
}

// invalidate follows an unsafe request. Only URLs of the same origin count, or one site could empty another's cache.
func (x *transaction) invalidate(response http.Header) {
	x.entries.invalidate(x.resource)
	for _, name := range []string{"Location", "Content-Location"} {
		if target, ok := linkedURL(x.r.URL, response, name); ok && hostrule.SameOrigin(target, x.r.URL) {
			x.entries.invalidate(x.rules.Resource(target))
		}
	}
}

// serveOriginError answers when the origin cannot be reached.
func (x *transaction) serveOriginError(err error) {
	if x.r.Context().Err() != nil || x.serveStale(nil) {
		return
	}
	if x.stored != nil {
		x.refuse(http.StatusGatewayTimeout, x.miss) // RFC 9111 §5.2.2.2
	} else {
		x.relay.Fail(x.w, err)
	}
}

// serveStale answers in place of an origin that failed, if that is allowed. failure is nil if nothing came.
func (x *transaction) serveStale(failure *http.Response) bool {
	if x.stored == nil || !x.holdsAll(x.stored) {
		return false
	}
	how := outcome{why: x.reuse(x.stored).StaleReason(failure == nil)}
	if how.why == "" {
		return false
	}
	if failure != nil {
		how.originStatus = failure.StatusCode
		failure.Body.Close()
	}
	x.flight.finish()
	if !x.reply(x.stored, how) {
		x.refuse(http.StatusGatewayTimeout, x.miss)
	}
	return true
}
