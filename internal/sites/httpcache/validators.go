package httpcache

import (
	"net/http"
	"slices"
	"strings"
	"time"
)

var conditions = []string{"If-None-Match", "If-Modified-Since", "If-Range"}

// strongValidator returns what tells this version's bytes from any other's (RFC 9110 §8.8), or "".
// A date is strong once its second is over, or at once for a file that is settled: a manifest lists it as finished.
func strongValidator(header http.Header, settled bool) string {
	tag := header.Get("Etag")
	if tag != "" && !strings.HasPrefix(tag, "W/") {
		return tag
	}
	modified, dated := dateOf(header, "Last-Modified")
	date, _ := dateOf(header, "Date")
	if !dated || !settled && date.Sub(modified) < time.Second {
		return ""
	}
	return tag + header.Get("Last-Modified")
}

func weaklyEqual(a, b string) bool { return strings.TrimPrefix(a, "W/") == strings.TrimPrefix(b, "W/") }

// notModified reports whether a viewer's conditions call for a 304 (RFC 9111 §4.3.2).
func notModified(request http.Header, e *entry) bool {
	if e.Code != http.StatusOK {
		return false
	}
	if hasAny(request, "If-None-Match") {
		own := e.Header.Get("Etag")
		return slices.ContainsFunc(members(request, "If-None-Match"), func(tag string) bool { return tag == "*" || own != "" && weaklyEqual(tag, own) })
	}
	since, asked := dateOf(request, "If-Modified-Since")
	if !asked {
		return false
	}
	modified, dated := dateOf(e.Header, "Last-Modified")
	if !dated {
		modified = e.date()
	}
	return !modified.After(since)
}

// askIfChanged replaces a request's conditions with the entry's validators, and reports whether it has any.
func askIfChanged(request http.Header, e *entry) bool {
	if e == nil || e.Code != http.StatusOK {
		return false
	}
	tag := e.Header.Get("Etag")
	modified := e.Header.Get("Last-Modified")
	if e.Live && strongValidator(e.Header, false) == "" {
		return false // it can change twice in a second, and a 304 would then hide the second change
	}
	if tag+modified == "" {
		return false
	}
	for name, value := range map[string]string{"If-None-Match": tag, "If-Modified-Since": modified} {
		request.Del(name)
		if value != "" {
			request.Set(name, value)
		}
	}
	return true
}

// describes reports whether the header of a 304, or of the answer to a HEAD, is about the entry (RFC 9111 §4.3.4).
func describes(header http.Header, e *entry) bool {
	tag := header.Get("Etag")
	own := e.Header.Get("Etag")
	modified := header.Get("Last-Modified")
	switch {
	case tag == "":
	case !weaklyEqual(tag, own):
		return false
	case !strings.HasPrefix(own, "W/"):
		return true
	case tag != own && modified == "": // a strong tag confirms no weak one
		return false
	}
	// Under a weak tag, the date is what tells one version's bytes from another's.
	return modified == "" || modified == e.Header.Get("Last-Modified")
}
