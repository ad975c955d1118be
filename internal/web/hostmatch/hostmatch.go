// Package hostmatch matches host names against patterns as operators type them.
package hostmatch

import (
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/idna"
)

// Pattern is a name, an IP address, or "*." and a name for every host below it.
type Pattern string

// Set matches a host if any of its patterns does.
type Set []Pattern

var validName = regexp.MustCompile(`^([a-z0-9_-]{1,63}\.)*[a-z0-9_-]{1,63}$`)

// Parse reads one pattern, in any letter case.
func Parse(text string) (Pattern, error) {
	trimmed := strings.TrimSpace(text)
	if addr, err := netip.ParseAddr(strings.Trim(trimmed, "[]")); err == nil {
		return Pattern(addr.Unmap().String()), nil
	}
	name, below := strings.CutPrefix(strings.ToLower(trimmed), "*.")
	name, err := idna.Punycode.ToASCII(strings.TrimSuffix(name, "."))
	if err != nil || len(name) > 253 || !validName.MatchString(name) {
		return "", fmt.Errorf("%q is not a host pattern: write a name such as lectures.example.edu or *.cdn.example, "+
			"or an IP address, with no scheme, port or path", text)
	}
	if below {
		name = "*." + name
	}
	return Pattern(name), nil
}

// ParseSet reads a list of patterns.
func ParseSet(texts []string) (Set, error) {
	set := make(Set, len(texts))
	for i, text := range texts {
		var err error
		if set[i], err = Parse(text); err != nil {
			return nil, err
		}
	}
	return set, nil
}

// Host returns the canonical host of "host" or "host:port".
func Host(address string) string {
	if strings.Contains(address, ":") {
		if host, _, err := net.SplitHostPort(address); err == nil {
			address = host
		}
	}
	if strings.Contains(address, ":") {
		if addr, err := netip.ParseAddr(strings.Trim(address, "[]")); err == nil {
			return addr.Unmap().String()
		}
	}
	return strings.TrimSuffix(strings.ToLower(address), ".")
}

// Name returns the pattern without its wildcard, and whether it had one.
func (p Pattern) Name() (name string, below bool) {
	return strings.CutPrefix(string(p), "*.")
}

// Match reports whether the pattern covers address, whose port is ignored.
func (p Pattern) Match(address string) bool { return p.covers(Host(address)) }

func (p Pattern) covers(host string) bool {
	if _, below := p.Name(); below {
		return strings.HasSuffix(host, string(p[1:]))
	}
	return host == string(p)
}

// Match reports whether any pattern covers address, whose port is ignored.
func (s Set) Match(address string) bool {
	host := Host(address)
	return slices.ContainsFunc(s, func(p Pattern) bool { return p.covers(host) })
}
