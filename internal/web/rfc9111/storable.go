package rfc9111

import (
	"net/http"
	"net/url"
	"slices"
)

// heuristicStatuses may be stored with no stated lifetime (RFC 9110 §15.1).
var heuristicStatuses = []int{200, 203, 204, 206, 300, 301, 308, 404, 405, 410, 414, 501}

// Storable reports whether a shared cache may store a response to a GET, and if not, why (§3).
func Storable(request http.Header, code int, response http.Header) (bool, Reason) {
	said := CacheControl(response)
	allowed := said.Has("public") || StatesLifetime(response) || slices.Contains(heuristicStatuses, code)
	// These answer the request's conditions or range, and say nothing to another request.
	conditional := code == http.StatusNotModified || code == http.StatusPreconditionFailed || code == http.StatusRequestedRangeNotSatisfiable
	switch {
	case said.Has("no-store") && !said.Has("must-understand"):
		return false, NoStore
	case said.Has("private"):
		return false, Private
	case HasField(request, "Authorization") && !said.Has("public", "s-maxage", "must-revalidate"):
		return false, Authorization
	case !allowed, conditional, code < http.StatusOK, said.Has("must-understand") && http.StatusText(code) == "":
		return false, StatusCode
	case slices.Contains(Vary(response), "*"):
		return false, VariesByAll
	}
	return true, ""
}

// StatesLifetime reports whether the origin says how long a response is fresh (§4.2.1).
func StatesLifetime(response http.Header) bool {
	return CacheControl(response).Has("max-age", "s-maxage") || HasField(response, "Expires")
}

// MarkedPublic reports whether the origin says that a response is for shared caches, whoever asked for it.
func MarkedPublic(response http.Header) bool { return CacheControl(response).Has("public", "s-maxage") }

// Unframed reports whether only the end of the connection ends a body, so that a cut one would look whole (§3.3).
func Unframed(response *http.Response) bool {
	return response.ContentLength < 0 && response.ProtoMajor < 2 && len(response.TransferEncoding) == 0
}

// Invalidates reports whether the answer to a request makes what is stored for its URL unusable (§4.4).
func Invalidates(method string, code int) bool {
	safe := []string{http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace}
	return !slices.Contains(safe, method) && code < http.StatusBadRequest
}

// LinkedURL resolves the URL in a response's field.
func LinkedURL(base *url.URL, response http.Header, field string) (*url.URL, bool) {
	if !HasField(response, field) {
		return nil, false
	}
	target, err := base.Parse(response.Get(field))
	return target, err == nil
}

// Supersedes reports whether a status says that the stored response no longer holds, as a refusal does.
func Supersedes(code int) bool {
	return code < http.StatusInternalServerError && !slices.Contains([]int{
		http.StatusNotModified, http.StatusRequestTimeout, http.StatusRequestedRangeNotSatisfiable, http.StatusTooManyRequests,
	}, code)
}
