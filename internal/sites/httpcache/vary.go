package httpcache

import (
	"net/http"
	"slices"
	"strings"
)

// headerOnly are request fields that change the headers of unencoded media and not its bytes.
var headerOnly = []string{"origin", "accept-encoding", "access-control-request-headers", "access-control-request-method"}

// varies returns the request fields that a response depends on, in lower case and in order.
func varies(response http.Header) []string {
	names := members(response, "Vary")
	for i, name := range names {
		names[i] = strings.ToLower(name)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// variantOf is equal for two requests if the named fields mean the same in both (RFC 9111 §4.1).
func variantOf(request http.Header, names []string) string {
	var parts []string
	for _, name := range names {
		if !hasAny(request, name) {
			continue
		}
		values := members(request, name)
		switch name {
		case "accept-language", "accept-encoding", "accept-charset": // weights give the preference, not order
			for i, value := range values {
				values[i] = strings.ToLower(strings.Join(strings.Fields(value), ""))
			}
			slices.Sort(values)
		case "cookie", "authorization": // not lists
			values = request.Values(name)
		}
		parts = append(parts, name, strings.Join(values, ","))
	}
	if parts == nil {
		return ""
	}
	return digest(parts...)
}

// bytesVariantOf tells apart media bodies at one URL, even if the origin gives them one validator.
func bytesVariantOf(request, response http.Header) string {
	return variantOf(request, slices.DeleteFunc(varies(response), func(name string) bool { return slices.Contains(headerOnly, name) }))
}
