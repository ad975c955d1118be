package entries

import (
	"net/http"
	"slices"

	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

// headerOnly are request fields that change the headers of unencoded media and not its bytes.
var headerOnly = []string{"origin", "accept-encoding", "access-control-request-headers", "access-control-request-method"}

var signInFields = []string{"authorization", "cookie"}

// variantOf is the digest of the named fields of a request, or "" if it has none of them.
func variantOf(request http.Header, names []string) string {
	parts := rfc9111.Variant(request, names)
	if parts == nil {
		return ""
	}
	return relay.Digest(parts...)
}

// variantFields returns the request fields that tell apart media bodies at one URL, even if the origin gives them one validator.
func (a Requester) variantFields(response http.Header) []string {
	return slices.DeleteFunc(a.Vary(response), func(name string) bool { return slices.Contains(headerOnly, name) })
}

// SharedVariantFields leaves out the sign-in. Media is shared only once it is known not to depend on that.
func (a Requester) SharedVariantFields(response http.Header) []string {
	return slices.DeleteFunc(a.variantFields(response), func(name string) bool { return slices.Contains(signInFields, name) })
}

// SharedName is the name of a version's object on every member.
func (a Requester) SharedName(e *Entry, version string) string {
	return relay.Digest(a.Resource, version, a.SharedVariant(e))
}

// SharedVariant is the digest of the request fields that chose shared bytes.
func (a Requester) SharedVariant(e *Entry) string {
	return variantOf(a.Header, a.SharedVariantFields(e.Header))
}

// ViewerName is for one viewer's own object. An origin may give each viewer other bytes under one validator.
func (a Requester) ViewerName(e *Entry, version string) string {
	name := relay.Digest(a.Resource, version, variantOf(a.Header, a.variantFields(e.Header)))
	return relay.Digest(name, a.Device, variantOf(a.Header, signInFields))
}

// IsVersion reports whether a response carries bytes of m.
func (a Requester) IsVersion(m *Media, e *Entry, v policy.Decision) bool {
	if !v.HasVersion() || v.Length != m.Object.Length {
		return false
	}
	name := a.SharedName(e, v.Validator)
	return name == m.Object.Name || name == m.Version || a.ViewerName(e, v.Validator) == m.Object.Name
}
