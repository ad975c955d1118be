package httpserve

import (
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"strings"
)

// SpendHop counts down the Max-Forwards of a request that is to be forwarded.
// If none is left it answers as the final recipient (RFC 9110 §7.6.2).
func SpendHop(w http.ResponseWriter, r *http.Request) (answered bool) {
	if r.Method != http.MethodOptions && r.Method != http.MethodTrace {
		return false
	}
	switch hops, err := strconv.ParseUint(r.Header.Get("Max-Forwards"), 10, 31); {
	case errors.Is(err, strconv.ErrSyntax):
		return false
	case hops > 0:
		r.Header.Set("Max-Forwards", strconv.FormatUint(hops-1, 10))
		return false
	case r.Method == http.MethodTrace: // an echo would show cookies to scripts
		w.WriteHeader(http.StatusNotImplemented)
	}
	return true
}

// WrittenPath returns a path as its client spelled it, which a proxy must keep (RFC 9110 §7.7).
// EscapedPath spells all of it anew, %2F included, once it has a character such as "|".
func WrittenPath(target *url.URL) string {
	if raw := target.RawPath; raw != "" && !strings.ContainsFunc(raw, func(r rune) bool { return r <= ' ' || r > '~' }) {
		if path, err := url.PathUnescape(raw); err == nil && path == target.Path {
			return raw
		}
	}
	return target.EscapedPath()
}
