package httpcache

import (
	"net/http"
	"slices"

	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

// headerOnly are request fields that change the headers of unencoded media and not its bytes.
var headerOnly = []string{"origin", "accept-encoding", "access-control-request-headers", "access-control-request-method"}

// variantOf is the digest of the named fields of a request, or "" if it has none of them.
func variantOf(request http.Header, names []string) string {
	parts := rfc9111.Variant(request, names)
	if parts == nil {
		return ""
	}
	return relay.Digest(parts...)
}

// bytesVariantOf tells apart media bodies at one URL, even if the origin gives them one validator.
func bytesVariantOf(request, response http.Header) string {
	names := slices.DeleteFunc(rfc9111.Vary(response), func(name string) bool { return slices.Contains(headerOnly, name) })
	return variantOf(request, names)
}
