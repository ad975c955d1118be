package unshared

import (
	"hash/maphash"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/web/redact"
)

const maxParameters = 32

// tokenWords are the ends of the names of parameters that differ between viewers.
var tokenWords = []string{"token", "signature", "expires", "session", "sessionid", "jwt", "hmac", "md5", "apikey", "api_key", "policy"}

// parameters holds the hashes of a query's values, by name.
type parameters map[string]uint64

// suspect returns what seems to be a token in a resource, or the zero Cause. version names
// the bytes, so a parameter that differs for the same version is certain to be one.
func (l *Log) suspect(resource, version string) Cause {
	address, query, _ := strings.Cut(resource, "?")
	if query == "" {
		return suspectPath(address)
	}
	now := parameters{}
	for parameter := range strings.SplitSeq(query, "&") {
		if name, ok := nameOf(parameter); ok && len(now) < maxParameters {
			now[name] = maphash.String(l.seed, parameter)
		}
	}
	key := maphash.String(l.seed, address+" "+version)
	before, _ := l.queries.Get(key)
	l.queries.Set(key, now)
	var names []string
	for name, value := range now {
		earlier, seen := before[name]
		hasSuffix := func(word string) bool { return strings.HasSuffix(strings.ToLower(name), word) }
		if seen && earlier != value && version != "" || redact.IsKey(name) || slices.ContainsFunc(tokenWords, hasSuffix) {
			names = append(names, name)
		}
	}
	if names == nil {
		return suspectPath(address)
	}
	slices.Sort(names)
	return Cause{Token, names}
}

// suspectPath looks for a token that the path announces, as in /token/…/ or hmac=….
func suspectPath(address string) Cause {
	parts := strings.Split(address, "/")
	for i := 3; i < len(parts)-1; i++ {
		announced := redact.IsKey(parts[i]) && i+2 < len(parts) && parts[i+1] != configs.TokenPart
		if announced || strings.Contains(parts[i], "hmac=") && !strings.Contains(parts[i], configs.TokenPart) {
			return Cause{Reason: Token}
		}
	}
	return Cause{}
}
