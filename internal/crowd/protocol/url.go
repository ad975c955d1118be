package protocol

import (
	"net/url"
	"path"
	"slices"
	"strings"
	"unicode/utf8"
)

const maxPathBytes = 1024

const (
	// PathPrefix is followed, on a surrogate, by an origin's id and the path of one of its files.
	PathPrefix = "/.potluck/"
	// SteeringPath is an origin's HLS Content Steering manifest.
	SteeringPath = PathPrefix + "steering.json"
)

// TokenName is the query parameter and the cookie that hold a token: the id of a viewer's surrogate, or one of the values below.
const TokenName = "potluck"

// These tokens keep redirects from looping.
const (
	// TokenRedirected, followed by the file's ETag, is on an origin's redirects.
	TokenRedirected = "sent-"
	// TokenServeHere is on the redirect of a surrogate that cannot serve a request. The origin never redirects it again.
	TokenServeHere = "here"
	// TokenFull asks the origin for another server.
	TokenFull = "full"
)

// SurrogateBase returns where the surrogate at a URL serves an origin's files under its own name.
func SurrogateBase(surrogateURL, originID string) string { return surrogateURL + PathPrefix + originID }

// CleanPath returns the one spelling of a request's path, or "" if no file can have it.
func CleanPath(requested string) string {
	if len(requested) > maxPathBytes || !strings.HasPrefix(requested, "/") {
		return ""
	}
	if strings.ContainsAny(requested, "\x00\\") || !utf8.ValidString(requested) {
		return ""
	}
	clean := path.Clean(requested)
	if strings.HasSuffix(requested, "/") && clean != "/" {
		clean += "/"
	}
	return clean
}

// FileURL returns the URL of a path under a base.
func FileURL(base, path string) string { return base + (&url.URL{Path: path}).EscapedPath() }

// WithToken adds a token to a URI, unless the token is empty.
func WithToken(uri, token string) string {
	switch {
	case token == "":
		return uri
	case strings.Contains(uri, "?"):
		return uri + "&" + TokenName + "=" + token
	}
	return uri + "?" + TokenName + "=" + token
}

// WithoutToken returns the rest of a query, unchanged.
func WithoutToken(query string) string {
	return strings.Join(slices.DeleteFunc(strings.Split(query, "&"), isToken), "&")
}

func isToken(pair string) bool { return strings.HasPrefix(pair, TokenName+"=") }
