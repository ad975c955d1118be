package rfc9111

import (
	"net/http"
	"slices"
	"strings"
	"time"
)

// StrongValidator returns what tells this version's bytes from any other's (RFC 9110 §8.8), or "".
// A date is strong once its second is over, or at once for a file that is settled: a manifest lists it as finished.
func StrongValidator(header http.Header, settled bool) string {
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

// NotModified reports whether a request's conditions call for a 304 (§4.3.2).
func NotModified(request http.Header, stored Response) bool {
	if stored.Code != http.StatusOK {
		return false
	}
	if HasField(request, "If-None-Match") {
		own := stored.Header.Get("Etag")
		matches := func(tag string) bool { return tag == "*" || own != "" && weaklyEqual(tag, own) }
		return slices.ContainsFunc(List(request, "If-None-Match"), matches)
	}
	since, asked := dateOf(request, "If-Modified-Since")
	if !asked {
		return false
	}
	modified, dated := dateOf(stored.Header, "Last-Modified")
	if !dated {
		modified = stored.date()
	}
	return !modified.After(since)
}

// AskIfChanged replaces a request's conditions with the stored response's validators, and reports whether it has any.
func AskIfChanged(request http.Header, stored Response) bool {
	if stored.Code != http.StatusOK {
		return false
	}
	tag := stored.Header.Get("Etag")
	modified := stored.Header.Get("Last-Modified")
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

// Describes reports whether the header of a 304, or of the answer to a HEAD, is about the stored response (§4.3.4).
func Describes(header http.Header, stored Response) bool {
	tag := header.Get("Etag")
	own := stored.Header.Get("Etag")
	modified := header.Get("Last-Modified")
	if tag != "" {
		switch {
		case !weaklyEqual(tag, own):
			return false
		case !strings.HasPrefix(own, "W/"):
			return true
		case tag != own && modified == "": // a strong tag confirms no weak one
			return false
		}
	}
	// Under a weak tag, the date is what tells one version's bytes from another's.
	return modified == "" || modified == stored.Header.Get("Last-Modified")
}
