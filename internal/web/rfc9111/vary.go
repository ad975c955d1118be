package rfc9111

import (
	"net/http"
	"slices"
	"strings"
)

// Vary returns the request fields that a response depends on, in lower case and in order.
func Vary(response http.Header) []string {
	names := List(response, "Vary")
	for i, name := range names {
		names[i] = strings.ToLower(name)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// Variant is equal for two requests if the named fields mean the same in both (§4.1).
func Variant(request http.Header, names []string) []string {
	var parts []string
	for _, name := range names {
		if !HasField(request, name) {
			continue
		}
		values := List(request, name)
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
	return parts
}
