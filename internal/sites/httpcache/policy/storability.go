// Package policy decides what the HTTP cache stores and who may have it. Its functions are pure,
// and each decision has a named Reason. The rules that hold for any cache are in package rfc9111.
package policy

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/configs"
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
	// Share, Immutable and IgnoreVary are the host rule's.
	Share      string
	Immutable  bool
	IgnoreVary []string
	// Signed says that the URL has a query, or a token in its path.
	Signed bool
	// Sniffed is the extension that the resource's first bytes have shown.
	Sniffed string
}

// Decision says whether and how a response is kept.
type Decision struct {
	Why    Reason
	Stored bool
	// Extension is set for media, and Validator if its bytes have a strong one.
	Extension, Validator string
	// Length is that of the whole, or -1.
	Length int64
	// Provisional marks media that is private unless the origin turns out to give it to a request with fewer credentials.
	Provisional bool
}

// Shared reports whether some members may have the body.
func (v Decision) Shared() bool { return v.Why == Shareable || v.Why == Gated }

// HasVersion reports whether the body is part of a known version, even if it is not to be kept.
func (v Decision) HasVersion() bool {
	return (v.Stored || v.Provisional) && v.Validator != "" && v.Length > 0
}

// Resumable reports whether the body can be fetched in parts, from anywhere.
func (v Decision) Resumable() bool { return v.Stored && v.HasVersion() }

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

// StorableIfShared is Storable for media that has been found to be for more than one viewer.
func (q Request) StorableIfShared(response rfc9111.Response) bool {
	header := response.Header.Clone()
	directives := slices.DeleteFunc(rfc9111.List(header, "Cache-Control"), func(directive string) bool {
		name, _, _ := strings.Cut(directive, "=")
		return strings.EqualFold(name, "private")
	})
	header.Set("Cache-Control", strings.Join(directives, ", "))
	storable, _ := rfc9111.Storable(nil, response.Code, header)
	return storable
}

// Decide says what becomes of the answer to a GET.
func (q Request) Decide(response *http.Response) Decision {
	storable, why := rfc9111.Storable(q.Header, response.StatusCode, response.Header)
	if storable {
		return q.decideStorable(response)
	}
	if why == Private || why == Authorization {
		v := q.decideStorable(response)
		allowed := v.Stored && v.Validator != "" && q.StorableIfShared(rfc9111.Response{Code: response.StatusCode, Header: response.Header})
		switch {
		case allowed && q.Share == configs.ShareAuthorised:
			v.Why = Gated
			return v
		case allowed && q.Share == "" && !q.Anonymous():
			v.Why, v.Stored, v.Provisional = why, false, true
			return v
		case q.Share == configs.ShareAuthorised && v.Extension != "" && v.Validator == "":
			why = NoValidator
		}
	}
	return Decision{Why: why, Length: response.ContentLength}
}

func (q Request) decideStorable(response *http.Response) Decision {
	header := response.Header
	v := Decision{Length: response.ContentLength}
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
		v.Validator = q.validator(header)
	}
	v.Why = q.unsupported(response, v, partial)
	if v.Why == "" {
		v.Stored = true
		v.Why = q.scope(header, v)
		v.Provisional = v.Why == Credentials && v.Validator != "" && q.Share == ""
	}
	return v
}

// unsupported returns why this cache does not keep what RFC 9111 would let it, or "".
func (q Request) unsupported(response *http.Response, v Decision, partial bool) Reason {
	header := response.Header
	guessable := rfc9111.HasField(header, "Etag", "Last-Modified") || q.NamesManifest(header) ||
		v.Extension != "" && (q.DefaultLifetime > 0 || q.Immutable)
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
	switch {
	case v.Extension == "":
		return NotMedia
	case q.SignedIn() && q.Share != configs.ShareAuthorised && (q.VariesByViewer(header) || !rfc9111.MarkedPublic(header)):
		return Credentials
	case q.Share == configs.ShareNever:
		return Never
	case v.Validator == "":
		return NoValidator
	case !q.Anonymous():
		return Gated
	}
	return Shareable
}

// SuitsAnyone reports whether a page does not depend on the credentials that fetched it (RFC 9111 §3.5).
func (q Request) SuitsAnyone(page rfc9111.Response) bool {
	revalidated := rfc9111.CacheControl(page.Header).Has("must-revalidate") && !rfc9111.HasField(q.Header, "Cookie")
	return page.Code == http.StatusOK && (rfc9111.MarkedPublic(page.Header) || revalidated || !q.SignedIn())
}
