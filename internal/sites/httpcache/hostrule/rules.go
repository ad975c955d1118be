// Package hostrule applies an operator's host rules, which say what URLs name the same file: the cache key.
package hostrule

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/web/hostmatch"
)

// reloadParameters ask a low-latency playlist to wait or to skip. They do not name another playlist.
const reloadParameters = "_HLS_*"

// Rule is a checked configs.HostRule. The zero Rule changes nothing.
type Rule struct {
	text       string        // as it was written
	Hosts      hostmatch.Set // the first stands for all, if there are mirrors
	tokenQuery []string
	tokenPaths [][]string
	Lifetime   time.Duration
	Suspended  bool
}

// Rules are tried in order.
type Rules []Rule

func compile(written configs.HostRules) (compiled Rules, err error) {
	if err := written.Check(); err != nil {
		return nil, err
	}
	for _, w := range written {
		r := Rule{text: fmt.Sprintf("%#v", w), tokenQuery: w.TokenQuery, Lifetime: time.Duration(w.Lifetime)}
		if r.Hosts, err = hostmatch.ParseSet(configs.HostRules{w}.Hosts()); err != nil {
			return nil, err
		}
		for _, pattern := range w.TokenPath {
			r.tokenPaths = append(r.tokenPaths, strings.Split(strings.TrimRight(strings.TrimSpace(pattern), "/"), "/"))
		}
		compiled = append(compiled, r)
	}
	return compiled, nil
}

// For returns the rule for a host, or the zero Rule.
func (all Rules) For(host string) Rule {
	if i := slices.IndexFunc(all, func(r Rule) bool { return r.Hosts.Match(host) }); i >= 0 {
		return all[i]
	}
	return Rule{}
}

// HasMirrors reports whether several hosts share their files.
func (r Rule) HasMirrors() bool { return len(r.Hosts) > 1 && !r.Suspended }

// Merges reports whether the rule gives several URLs one name.
func (r Rule) Merges() bool { return r.HasMirrors() || len(r.tokenQuery)+len(r.tokenPaths) > 0 }

// Resource names the file behind a URL: the same for every viewer's token and on every mirror.
// It says which bytes are the same, and never who may have them.
func (all Rules) Resource(target *url.URL) string {
	r := all.For(target.Host)
	host := Authority(target)
	if r.HasMirrors() {
		host = string(r.Hosts[0])
	}
	resource := target.Scheme + "://" + host + r.withoutPathToken(pathOf(target))
	if target.RawQuery == "" {
		return resource
	}
	if query := strings.Join(slices.DeleteFunc(strings.Split(target.RawQuery, "&"), r.IsToken), "&"); query != "" {
		resource += "?" + query
	}
	return resource
}

// ResourceOf is Resource for a URL from a manifest.
func (all Rules) ResourceOf(address string) string {
	target, err := url.Parse(address)
	if err != nil {
		return address
	}
	return all.Resource(target)
}

// IsToken reports whether a query parameter, written name=value, is left out of the resource.
func (r Rule) IsToken(parameter string) bool {
	name, _, _ := strings.Cut(parameter, "=")
	if decoded, err := url.QueryUnescape(name); err == nil {
		name = decoded
	}
	matches := func(pattern string) bool {
		stem, open := strings.CutSuffix(strings.TrimSpace(pattern), "*")
		return strings.EqualFold(name, stem) || open && len(name) > len(stem) && strings.EqualFold(name[:len(stem)], stem)
	}
	return matches(reloadParameters) || slices.ContainsFunc(r.tokenQuery, matches)
}

func (r Rule) withoutPathToken(path string) string {
	for _, pattern := range r.tokenPaths {
		parts := strings.Split(path, "/")
		fits := len(parts) >= len(pattern)
		for i := 0; fits && i < len(pattern); i++ {
			if strings.EqualFold(pattern[i], configs.TokenPart) {
				parts[i] = configs.TokenPart // no URL has it, since braces are escaped
			} else if decoded, _ := url.PathUnescape(parts[i]); pattern[i] != "*" {
				fits = pattern[i] == parts[i] || pattern[i] == decoded && decoded != ""
			}
		}
		if fits {
			return strings.Join(parts, "/")
		}
	}
	return path
}
