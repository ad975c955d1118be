// Package hostrule applies an operator's host rules, which say what URLs name the same file: the cache key.
package hostrule

import (
	"fmt"
	"net/url"
	"regexp"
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
	patterns   []*regexp.Regexp
	Lifetime   time.Duration
	Share      string // configs.ShareAuthorised, configs.ShareNever or ""
	Immutable  bool
	IgnoreVary []string // in lower case
	Suspended  bool     // the standard signatures on its hosts are, too
}

// Rules are tried in order.
type Rules []Rule

// Compile checks rules, and writes out their profiles.
func Compile(written configs.HostRules) (compiled Rules, err error) {
	if err := written.Check(); err != nil {
		return nil, err
	}
	for _, w := range written.Expanded() {
		r := Rule{text: fmt.Sprintf("%#v", w), tokenQuery: w.TokenQuery, Lifetime: time.Duration(w.Lifetime)}
		r.Share = w.Sharing()
		r.Immutable = w.Immutable
		if r.Hosts, err = hostmatch.ParseSet(configs.HostRules{w}.Hosts()); err != nil {
			return nil, err
		}
		for _, pattern := range w.TokenPath {
			r.tokenPaths = append(r.tokenPaths, strings.Split(strings.TrimRight(strings.TrimSpace(pattern), "/"), "/"))
		}
		for _, pattern := range w.TokenPattern {
			r.patterns = append(r.patterns, regexp.MustCompile(pattern)) // Check has compiled it
		}
		for _, name := range w.IgnoreVary {
			r.IgnoreVary = append(r.IgnoreVary, strings.ToLower(strings.TrimSpace(name)))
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
func (r Rule) Merges() bool {
	return r.HasMirrors() || len(r.tokenQuery)+len(r.tokenPaths)+len(r.patterns) > 0
}

// Resource names the file behind a URL: the same for every viewer's token and on every mirror.
// It says which bytes are the same, and never who may have them.
func (all Rules) Resource(target *url.URL) string { return all.Name(target).Resource }

// ResourceOf is Resource for a URL from a manifest.
func (all Rules) ResourceOf(address string) string {
	target, err := url.Parse(address)
	if err != nil {
		return address
	}
	return all.Resource(target)
}

// IsToken reports whether token-query leaves a parameter, written name=value, out of the resource, or it only asks for a reload.
func (r Rule) IsToken(parameter string) bool {
	name := nameOf(parameter)
	return matchesName(reloadParameters, name) || r.namesToken(name)
}

func (r Rule) namesToken(name string) bool {
	return slices.ContainsFunc(r.tokenQuery, func(pattern string) bool { return matchesName(pattern, name) })
}

func nameOf(parameter string) string {
	name, _, _ := strings.Cut(parameter, "=")
	if decoded, err := url.QueryUnescape(name); err == nil {
		return decoded
	}
	return name
}

func matchesName(pattern, name string) bool {
	stem, open := strings.CutSuffix(strings.TrimSpace(pattern), "*")
	return strings.EqualFold(name, stem) || open && len(name) > len(stem) && strings.EqualFold(name[:len(stem)], stem)
}
