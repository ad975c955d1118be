package policy

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

// usualFields are those that browsers, players and proxies send for everyone. Any other may be a key.
var (
	usualFields = []string{
		"Accept", "Cache-Control", "Cdn-Loop", "Connection", "Content-Length", "Content-Type", "Dnt", "Forwarded", "Host",
		"Icy-Metadata", "Keep-Alive", "Origin", "Pragma", "Priority", "Range", "Referer", "Save-Data", "Te", "Traceparent",
		"Tracestate", "Upgrade-Insecure-Requests", "User-Agent", "Via", "X-Playback-Session-Id", "X-Requested-With",
	}
	usualPrefixes = []string{"Accept-", "If-", "Sec-", "Cmcd-", "Proxy-", "X-Forwarded-"}
	signInFields  = []string{"Cookie", "Authorization"}
)

// SignedIn reports whether the request has a cookie or an Authorization header.
func (q Request) SignedIn() bool { return rfc9111.HasField(q.Header, signInFields...) }

// KeyFields returns, in order, the names of the request's other fields that may be credentials.
func (q Request) KeyFields() (names []string) {
	for name := range q.Header {
		hasPrefix := func(prefix string) bool { return strings.HasPrefix(name, prefix) }
		if !slices.Contains(usualFields, name) && !slices.Contains(signInFields, name) && !slices.ContainsFunc(usualPrefixes, hasPrefix) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// HasToken reports whether the URL or a key field may be what the origin allows the viewer by.
func (q Request) HasToken() bool { return q.Signed || len(q.KeyFields()) > 0 }

// Anonymous reports whether anyone could have sent the request.
func (q Request) Anonymous() bool { return !q.SignedIn() && !q.HasToken() }

// SignedOut returns the request without its cookies and Authorization, and under no rule that allows sharing.
func (q Request) SignedOut() Request {
	q.Header, q.Share = q.Header.Clone(), ""
	for _, name := range signInFields {
		q.Header.Del(name)
	}
	return q
}

// Bare is SignedOut without tokens too. The address of the page, which may hold one, is cut to its origin.
func (q Request) Bare() Request {
	q = q.SignedOut()
	for _, name := range append(q.KeyFields(), "X-Playback-Session-Id") {
		q.Header.Del(name)
	}
	q.Signed = false
	if page, err := url.Parse(q.Header.Get("Referer")); err == nil && page.Host != "" {
		q.Header.Set("Referer", page.Scheme+"://"+page.Host+"/")
	} else {
		q.Header.Del("Referer")
	}
	return q
}

// Vary returns the request fields that a response depends on, less those that the host's rule ignores.
func (q Request) Vary(response http.Header) []string {
	return slices.DeleteFunc(rfc9111.Vary(response), func(name string) bool { return slices.Contains(q.IgnoreVary, name) })
}

// VariesByViewer reports whether the origin says that a response depends on who is signed in.
func (q Request) VariesByViewer(response http.Header) bool {
	return slices.ContainsFunc(q.Vary(response), func(name string) bool { return name == "cookie" || name == "authorization" })
}
