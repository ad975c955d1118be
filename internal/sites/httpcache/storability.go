package httpcache

import (
	"net/http"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/internal/web/byterange"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

const (
	// The most that is taken in one piece: media that cannot be fetched in parts, and anything else.
	maxWholeMedia = 16 << 20
	maxDocument   = 8 << 20
	// keyLength is that of an AES-128 key, which a player may ask for before this cache has seen its playlist.
	keyLength = 16
)

// question is what the storing of a response depends on, besides the response. Its methods are pure.
type question struct {
	header http.Header
	path   string
	role   role
	// fallback is the host rule's lifetime.
	fallback time.Duration
}

// verdict says whether and how a response is kept.
type verdict struct {
	why    Reason
	stored bool
	// extension is set for media, and validator if its bytes have a strong one.
	extension, validator string
	// length is that of the whole, or -1.
	length int64
}

// resumable reports whether the body can be fetched in parts, from anywhere.
func (v verdict) resumable() bool { return v.stored && v.validator != "" && v.length > 0 }

// admit returns why the cache takes no part in a request, or "".
func admit(r *http.Request, as role) Reason {
	_, understood := byterange.Parse(r.Header.Get("Range"))
	switch {
	case rfc9111.HasField(r.Header, "Upgrade"):
		return Upgrade
	case r.Method != http.MethodGet && r.Method != http.MethodHead || r.ContentLength != 0:
		return Method
	case as == keyRole:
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

// storable reports whether RFC 9111 lets a shared cache keep the response as it now stands.
func (q question) storable(response rfc9111.Response) bool {
	storable, _ := rfc9111.Storable(q.header, response.Code, response.Header)
	return storable
}

// judge decides what becomes of the answer to a GET.
func (q question) judge(response *http.Response) verdict {
	header, v := response.Header, verdict{length: response.ContentLength}
	if storable, why := rfc9111.Storable(q.header, response.StatusCode, header); !storable {
		v.why = why
		return v
	}
	successful, partial := response.StatusCode == http.StatusOK, byterange.Ranged(response)
	if partial {
		var span byterange.Span
		if span, v.length, successful = byterange.Carried(response); !successful {
			return verdict{why: Fragment}
		}
		partial = span.Len() < v.length
	}
	if successful && v.length != 0 {
		v.extension = q.mediaExtension(header)
	}
	if v.extension != "" {
		v.validator = rfc9111.StrongValidator(header, q.role == segmentRole)
	}
	v.why = q.hindrance(response, v, partial)
	if v.why == "" {
		v.stored, v.why = true, q.reach(header, v)
	}
	return v
}

// hindrance returns why this cache does not keep what it might, or "".
func (q question) hindrance(response *http.Response, v verdict, partial bool) Reason {
	header := response.Header
	guessable := rfc9111.HasField(header, "Etag", "Last-Modified") || q.namesManifest(header) || v.extension != "" && q.fallback > 0
	// An error page's date is that of the page, and says nothing of how long the error will last.
	reusable := rfc9111.StatesLifetime(header) || guessable && response.StatusCode < http.StatusBadRequest
	switch {
	case q.mayBeKey(v.length), q.extension() == ".key" && v.extension == "":
		return Key
	case v.validator != "" && v.length > 0:
		return ""
	case v.extension == "" && rfc9111.HasField(header, "Set-Cookie"): // the next person needs their own, and the page may belong to it
		return SetsCookie
	case partial:
		return Fragment
	case !reusable:
		return NotReusable
	case rfc9111.Unframed(response):
		return Unframed
	case v.length > v.limit():
		return TooLarge
	}
	return ""
}

func (q question) mayBeKey(length int64) bool { return length == keyLength && !q.role.isMedia() }

func (v verdict) limit() int64 {
	if v.extension != "" {
		return maxWholeMedia
	}
	return maxDocument
}

// reach says who may have a response that is stored.
func (q question) reach(header http.Header, v verdict) Reason {
	byViewer := slices.ContainsFunc(rfc9111.Vary(header), func(name string) bool { return name == "cookie" || name == "authorization" })
	switch {
	case v.extension == "":
		return NotMedia
	case q.signedIn() && (byViewer || !rfc9111.MarkedPublic(header)):
		return Credentials
	case v.validator == "":
		return NoValidator
	}
	return Shareable
}

func (q question) signedIn() bool { return rfc9111.HasField(q.header, "Cookie", "Authorization") }

// suitsAnyone reports whether a page does not depend on the credentials that fetched it (RFC 9111 §3.5).
func (q question) suitsAnyone(e *entry) bool {
	marked := rfc9111.MarkedPublic(e.Header) || rfc9111.CacheControl(e.Header).Has("must-revalidate") && !rfc9111.HasField(q.header, "Cookie")
	return e.Media == nil && !e.Manifest && e.Code == http.StatusOK && (marked || !q.signedIn())
}
