// Package policy decides what the HTTP cache stores and who may have it. Its functions are pure,
// and each decision has a named Reason. The rules that hold for any cache are in package rfc9111.
package policy

import (
	"net/http"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/internal/sites/httpcache/streams"
	"github.com/potluck-cache/potluck/internal/web/byterange"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

const (
	// The most that is taken in one piece: media that cannot be fetched in parts, and anything else.
	MaxWholeMedia = 16 << 20
	MaxDocument   = 8 << 20
	// keyLength is that of an AES-128 key, which a player may ask for before this cache has seen its playlist.
	keyLength = 16
)

// Request is what the storing of a response depends on, besides the response. Its methods are pure.
type Request struct {
	Header http.Header
	Path   string
	Role   streams.Role
	// DefaultLifetime is the host rule's lifetime.
	DefaultLifetime time.Duration
}

// Decision says whether and how a response is kept.
type Decision struct {
	Why    Reason
	Stored bool
	// Extension is set for media, and Validator if its bytes have a strong one.
	Extension, Validator string
	// Length is that of the whole, or -1.
	Length int64
}

// Resumable reports whether the body can be fetched in parts, from anywhere.
func (v Decision) Resumable() bool { return v.Stored && v.Validator != "" && v.Length > 0 }

// Admit returns why the cache takes no part in a request, or "".
func Admit(r *http.Request, as streams.Role) Reason {
	_, understood := byterange.Parse(r.Header.Get("Range"))
	switch {
	case rfc9111.HasField(r.Header, "Upgrade"):
		return Upgrade
	case r.Method != http.MethodGet && r.Method != http.MethodHead || r.ContentLength != 0:
		return Method
	case as == streams.KeyFile:
		return Key
	case rfc9111.HasField(r.Header, "If-Match", "If-Unmodified-Since"):
		return Precondition
	case rfc9111.CacheControl(r.Header).Has("no-store"):
		return NoStore
	case len(r.Header["Range"]) > 1 || len(r.Header["Range"]) == 1 && !understood:
		return OddRange
	}
	return ""
}

// Storable reports whether RFC 9111 lets a shared cache keep the response as it now stands.
func (q Request) Storable(response rfc9111.Response) bool {
	storable, _ := rfc9111.Storable(q.Header, response.Code, response.Header)
	return storable
}

// Decide says what becomes of the answer to a GET.
func (q Request) Decide(response *http.Response) Decision {
	header := response.Header
	v := Decision{Length: response.ContentLength}
	if storable, why := rfc9111.Storable(q.Header, response.StatusCode, header); !storable {
		v.Why = why
		return v
	}
	successful := response.StatusCode == http.StatusOK
	partial := byterange.Ranged(response)
	if partial {
		span, length, ok := byterange.Carried(response)
		if !ok {
			return Decision{Why: Fragment}
		}
		v.Length = length
		successful = true
		partial = span.Len() < v.Length
	}
	if successful && v.Length != 0 {
		v.Extension = q.MediaExtension(header)
	}
	if v.Extension != "" {
		v.Validator = rfc9111.StrongValidator(header, q.Role == streams.Segment)
	}
	v.Why = q.unsupported(response, v, partial)
	if v.Why == "" {
		v.Stored = true
		v.Why = q.scope(header, v)
	}
	return v
}

// unsupported returns why this cache does not keep what RFC 9111 would let it, or "".
func (q Request) unsupported(response *http.Response, v Decision, partial bool) Reason {
	header := response.Header
	guessable := rfc9111.HasField(header, "Etag", "Last-Modified") || q.NamesManifest(header) || v.Extension != "" && q.DefaultLifetime > 0
	// An error page's date is that of the page, and says nothing of how long the error will last.
	reusable := rfc9111.StatesLifetime(header) || guessable && response.StatusCode < http.StatusBadRequest
	switch {
	case q.MayBeKey(v.Length), q.extension() == ".key" && v.Extension == "":
		return Key
	case v.Validator != "" && v.Length > 0:
		return ""
	case v.Extension == "" && rfc9111.HasField(header, "Set-Cookie"): // the next person needs their own, and the page may belong to it
		return SetsCookie
	case partial:
		return Fragment
	case !reusable:
		return NotReusable
	case rfc9111.Unframed(response):
		return Unframed
	case v.Length > v.Limit():
		return TooLarge
	}
	return ""
}

// MayBeKey reports whether a body of this length could be a decryption key.
func (q Request) MayBeKey(length int64) bool { return length == keyLength && !q.Role.IsMedia() }

// Limit is the largest body that is taken in one piece.
func (v Decision) Limit() int64 {
	if v.Extension != "" {
		return MaxWholeMedia
	}
	return MaxDocument
}

// scope says who may have a response that is stored.
func (q Request) scope(header http.Header, v Decision) Reason {
	byViewer := slices.ContainsFunc(rfc9111.Vary(header), func(name string) bool { return name == "cookie" || name == "authorization" })
	switch {
	case v.Extension == "":
		return NotMedia
	case q.SignedIn() && (byViewer || !rfc9111.MarkedPublic(header)):
		return Credentials
	case v.Validator == "":
		return NoValidator
	}
	return Shareable
}

// SignedIn reports whether the request has credentials.
func (q Request) SignedIn() bool { return rfc9111.HasField(q.Header, "Cookie", "Authorization") }

// SuitsAnyone reports whether a page does not depend on the credentials that fetched it (RFC 9111 §3.5).
func (q Request) SuitsAnyone(page rfc9111.Response) bool {
	revalidated := rfc9111.CacheControl(page.Header).Has("must-revalidate") && !rfc9111.HasField(q.Header, "Cookie")
	return page.Code == http.StatusOK && (rfc9111.MarkedPublic(page.Header) || revalidated || !q.SignedIn())
}
