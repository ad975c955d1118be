package httpcache

import (
	"mime"
	"net/http"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/byterange"
)

// Reason says why an exchange is passed. The empty Reason means that it is cached.
type Reason string

// The reasons, as Cache-Status shows them.
const (
	Method        Reason = "method"
	Upgrade       Reason = "upgrade"
	Conditional   Reason = "conditional"
	OddRange      Reason = "odd-range"
	NoStore       Reason = "no-store"
	Private       Reason = "private"
	Credentials   Reason = "credentials"
	StatusCode    Reason = "status"
	NotMedia      Reason = "not-media"
	UnknownLength Reason = "unknown-length"
	NoValidator   Reason = "no-strong-validator"
	Varies        Reason = "vary"
	Changed       Reason = "changed"
)

var (
	mediaExtensions = map[string]string{
		"video/mp4": ".mp4", "audio/mp4": ".m4a", "video/webm": ".webm", "audio/webm": ".weba", "video/mp2t": ".ts",
		"audio/mpeg": ".mp3", "audio/aac": ".aac", "audio/ogg": ".ogg", "video/ogg": ".ogv", "audio/flac": ".flac",
		"video/quicktime": ".mov", "video/x-matroska": ".mkv", "video/iso.segment": ".m4s", "audio/wav": ".wav",
	}
	pageExtensions = []string{
		".html", ".htm", ".js", ".mjs", ".css", ".json", ".xml", ".txt", ".png", ".jpg", ".jpeg", ".gif", ".svg", ".webp",
		".ico", ".woff", ".woff2", ".m3u8", ".mpd", ".vtt",
	}
)

// admitRequest returns the ranges of a request that the cache can answer.
func admitRequest(r *http.Request) ([]byterange.Range, Reason) {
	ranges, understood := byterange.Parse(r.Header.Get("Range"))
	_, noStore := directives(r.Header)["no-store"]
	switch {
	case r.Method != http.MethodGet || r.ContentLength != 0:
		return nil, Method
	case r.Header.Get("Upgrade") != "":
		return nil, Upgrade
	case slices.Contains(pageExtensions, strings.ToLower(path.Ext(r.URL.Path))):
		return nil, NotMedia
	case hasAny(r.Header, "If-Match", "If-None-Match", "If-Modified-Since", "If-Unmodified-Since"):
		return nil, Conditional
	case noStore:
		return nil, NoStore
	case len(r.Header["Range"]) > 1 || len(r.Header["Range"]) == 1 && !understood:
		return nil, OddRange
	}
	return ranges, ""
}

// admitResponse says whether a shared cache may store a response, and whether it is media that can be shared.
func admitResponse(request http.Header, response *http.Response, urlPath string) Reason {
	said := directives(response.Header)
	has := func(name string) bool { _, ok := said[name]; return ok }
	_, length, measured := byterange.Carried(response)
	switch {
	case response.StatusCode != http.StatusOK && response.StatusCode != http.StatusPartialContent:
		return StatusCode
	case has("no-store"):
		return NoStore
	case has("private"):
		return Private
	case hasAny(request, "Cookie", "Authorization") && !has("public") && !has("s-maxage"):
		return Credentials
	case extensionOf(response.Header, urlPath) == "" || hasAny(response.Header, "Content-Encoding"):
		return NotMedia
	case !measured || length == 0:
		return UnknownLength
	case strongValidator(response.Header) == "":
		return NoValidator
	case slices.ContainsFunc(list(response.Header, "Vary"), func(name string) bool { return name != "origin" && name != "accept-encoding" }):
		return Varies
	}
	return ""
}

// extensionOf returns the file extension of audio or video, or "" for anything else.
func extensionOf(header http.Header, urlPath string) string {
	mediaType, _, _ := mime.ParseMediaType(header.Get("Content-Type"))
	if known := mediaExtensions[mediaType]; known != "" {
		return known
	}
	if (strings.HasPrefix(mediaType, "video/") || strings.HasPrefix(mediaType, "audio/")) && !strings.Contains(mediaType, "mpegurl") {
		return ".bin"
	}
	for _, known := range mediaExtensions {
		if strings.HasSuffix(mediaType, "/octet-stream") && strings.EqualFold(path.Ext(urlPath), known) {
			return known
		}
	}
	return ""
}

// strongValidator returns what tells this version from any other (RFC 9110 §8.8), or "".
func strongValidator(header http.Header) string {
	if tag := header.Get("Etag"); tag != "" {
		if strings.HasPrefix(tag, "W/") {
			return ""
		}
		return tag
	}
	modified, err := http.ParseTime(header.Get("Last-Modified"))
	date, _ := http.ParseTime(header.Get("Date"))
	if err != nil || date.Sub(modified) < time.Second {
		return ""
	}
	return header.Get("Last-Modified")
}

// lifetime returns how long after its arrival a response may be used without asking the origin.
func lifetime(header http.Header) time.Duration {
	said := directives(header)
	if _, revalidate := said["no-cache"]; revalidate {
		return 0
	}
	for _, name := range []string{"s-maxage", "max-age"} {
		if value, ok := said[name]; ok {
			return seconds(value) - seconds(header.Get("Age"))
		}
	}
	return 0
}

func wantsRevalidation(request http.Header) bool {
	said := directives(request)
	_, noCache := said["no-cache"]
	_, maxAge := said["max-age"]
	return noCache || maxAge
}

func seconds(text string) time.Duration {
	n, _ := strconv.ParseUint(text, 10, 31)
	return time.Duration(n) * time.Second
}

func directives(header http.Header) map[string]string {
	said := map[string]string{}
	for _, item := range slices.Backward(list(header, "Cache-Control")) {
		name, value, _ := strings.Cut(item, "=")
		said[name] = strings.Trim(value, `"`)
	}
	return said
}

func list(header http.Header, name string) []string {
	return strings.FieldsFunc(strings.ToLower(strings.Join(header.Values(name), ",")), func(r rune) bool { return r == ',' || r == ' ' || r == '\t' })
}

func hasAny(header http.Header, names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return header.Get(name) != "" })
}
