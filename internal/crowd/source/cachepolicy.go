package source

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/crowd/protocol"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

const (
	// hitForPassTTL is how long a path that could not be shared is passed without another try.
	hitForPassTTL   = 10 * time.Second
	maxSpooledBytes = protocol.MaxSegmentBytes
)

// cachePolicy says whether the response to a request with no credentials may be given to everyone, and how long that decision lasts.
func cachePolicy(path string, response *http.Response) (ttl time.Duration, shared bool) {
	header := response.Header
	switch {
	case response.StatusCode == http.StatusNotFound || response.StatusCode >= http.StatusInternalServerError:
		return MinTTL, false
	case response.StatusCode != http.StatusOK || isPrivate(path, header) || !canSpool(response):
		return hitForPassTTL, false
	case protocol.IsManifest(path) || rfc9111.CacheControl(header).Has("no-cache"):
		return MinTTL, true
	case rfc9111.StatesLifetime(header):
		return min(max(statedTTL(header), MinTTL), MediaTTL), true
	}
	return DefaultTTL, true
}

// isPrivate reports whether a response may differ from one viewer to the next.
func isPrivate(path string, header http.Header) bool {
	directives := rfc9111.CacheControl(header)
	// Live servers mark playlists no-store to keep them fresh, not secret.
	noStore := directives.Has("no-store") && !protocol.IsManifest(path)
	varies := slices.ContainsFunc(rfc9111.Vary(header), func(name string) bool { return name != "origin" && name != "accept-encoding" })
	hasValidator := header.Get("Etag") != "" || header.Get("Last-Modified") != ""
	looksStatic := protocol.IsStreamFile(path) || hasValidator || directives.Has("max-age", "s-maxage")
	return directives.Has("private") || noStore || varies || header.Get("Set-Cookie") != "" || !looksStatic
}

// canSpool reports whether a response can be served again from its body and a protocol.FileInfo.
func canSpool(response *http.Response) bool {
	// A page's other headers, such as its security policy, would be lost.
	isPage := strings.Contains(response.Header.Get("Content-Type"), "html")
	isEncoded := response.Header.Get("Content-Encoding") != ""
	// An unframed body that was cut would be signed as whole.
	return !isPage && !isEncoded && response.ContentLength <= maxSpooledBytes && !rfc9111.Unframed(response)
}

// statedTTL returns the lifetime less the Age. It goes by the server's own Date, so the two clocks need not agree.
func statedTTL(header http.Header) time.Duration {
	now, err := http.ParseTime(header.Get("Date"))
	if err != nil {
		now = time.Now()
	}
	stored := rfc9111.Response{Code: http.StatusOK, Header: header, Requested: now, Received: now}
	return rfc9111.NewReuse(stored, nil, now).TimeToLive()
}
