package protocol

import (
	"net/http"
	"slices"
	"strings"
)

// The headers between servers and mediators. Viewers also see QualityHeader.
const (
	OriginHeader   = "Potluck-Origin"
	MediatorHeader = "Potluck-Mediator"
	ServersHeader  = "Potluck-Servers"
	MetaHeader     = "Potluck-Seal"
	PaceHeader     = "Potluck-Pace"
	QualityHeader  = "Potluck-Quality"
)

// IsRead reports whether a request is a GET or a HEAD.
func IsRead(r *http.Request) bool { return r.Method == http.MethodGet || r.Method == http.MethodHead }

// IsMediated reports whether a request comes from a mediator.
func IsMediated(r *http.Request) bool { return r.Header.Get(MediatorHeader) != "" }

// WantsWhole reports whether a request is for a whole file. ffmpeg asks for one with a range.
func WantsWhole(r *http.Request) bool {
	ranges := r.Header.Get("Range")
	return ranges == "" || ranges == "bytes=0-"
}

// HasOtherCookie reports whether a request has any cookie but the token.
func HasOtherCookie(r *http.Request) bool {
	return slices.ContainsFunc(r.Header.Values("Cookie"), func(line string) bool {
		return !isToken(line) || strings.Contains(line, ";")
	})
}

// AllowCORS opens a response to every page, since it is public. After a redirect
// a page's origin is "null", and a page that sends credentials cannot accept "*".
func AllowCORS(header http.Header, r *http.Request) {
	header.Set("Vary", "Origin")
	header.Set("Access-Control-Allow-Origin", "*")
	header.Set("Access-Control-Expose-Headers", "Content-Length, Content-Range, Date, ETag, "+QualityHeader)
	if page := r.Header.Get("Origin"); page != "" {
		header.Set("Access-Control-Allow-Origin", page)
		header.Set("Access-Control-Allow-Credentials", "true")
	}
}

// ServePreflight responds to a CORS preflight.
func ServePreflight(w http.ResponseWriter, r *http.Request) {
	AllowCORS(w.Header(), r)
	w.Header().Set("Access-Control-Allow-Methods", "GET, HEAD")
	w.Header().Set("Access-Control-Allow-Headers", strings.Join(r.Header.Values("Access-Control-Request-Headers"), ", "))
	w.Header().Set("Access-Control-Max-Age", "7200")
	w.WriteHeader(http.StatusNoContent)
}
