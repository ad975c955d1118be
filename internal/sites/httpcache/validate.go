package httpcache

import (
	"net/http"

	"github.com/potluck-cache/potluck/internal/sites/httpcache/entries"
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
func (x *transaction) serveValidated(confirmation *entries.Entry) bool {
	if !rfc9111.Describes(confirmation.Header, x.stored.Response) {
		return false
	}
	updated := x.stored.Updated(confirmation)
	x.update(updated)
	return x.reply(updated, outcome{why: policy.Validated, originStatus: http.StatusNotModified})
}

// update stores newer headers for the stored body, unless they forbid it.
func (x *transaction) update(e *entries.Entry) {
	switch {
	case !x.mayKeep(e), e.Media == nil && rfc9111.HasField(e.Header, "Set-Cookie"):
		x.entries.Forget(x.Requester)
	case e.Media == nil:
		x.keepDocument(e)
	default:
		object := x.fetcher.Store().Object(e.Media.Video, e.Media.Object)
		defer object.Close()
		x.keepMedia(e, object)
	}
}

// freshenWithHead updates or drops the stored response by the answer to a HEAD (RFC 9111 §4.3.5).
func (x *transaction) freshenWithHead(response *http.Response, e *entries.Entry) {
	if x.stored == nil || response.StatusCode >= http.StatusInternalServerError || response.StatusCode == http.StatusNotModified {
		return
	}
	sameLength := response.ContentLength < 0 || response.ContentLength == x.stored.Length()
	// With no validator, a manifest of the same length may well be another.
	if response.StatusCode == x.stored.Code && sameLength && rfc9111.Describes(e.Header, x.stored.Response) && !x.stored.Manifest {
		x.update(x.stored.Updated(e))
	} else {
		x.entries.Forget(x.Requester)
	}
}

// invalidate follows an unsafe request. Only URLs of the same origin count, or one site could empty another's cache.
func (x *transaction) invalidate(response http.Header) {
	x.entries.Invalidate(x.Resource)
	for _, name := range []string{"Location", "Content-Location"} {
		if target, ok := rfc9111.LinkedURL(x.r.URL, response, name); ok && hostrule.SameOrigin(target, x.r.URL) {
			x.entries.Invalidate(x.rules.Resource(target))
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
	x.flight.Finish()
	if !x.reply(x.stored, how) {
		x.refuse(http.StatusGatewayTimeout, x.miss)
	}
	return true
}
