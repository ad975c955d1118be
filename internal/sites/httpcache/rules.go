package httpcache

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/web/hostmatch"
	"github.com/potluck-cache/potluck/internal/web/httpserve"
)

// reloadParameters ask a low-latency playlist to wait or to skip. They do not name another playlist.
const reloadParameters = "_HLS_*"

// rule is a checked configs.HostRule. The zero rule changes nothing.
type rule struct {
	text       string        // as it was written
	hosts      hostmatch.Set // the first stands for all, if there are mirrors
	tokenQuery []string
	tokenPaths [][]string
	lifetime   time.Duration
	suspended  bool
}

type rules []rule

func compile(written configs.HostRules) (compiled rules, err error) {
	if err := written.Check(); err != nil {
		return nil, err
	}
	for _, w := range written {
		r := rule{text: fmt.Sprintf("%#v", w), tokenQuery: w.TokenQuery, lifetime: time.Duration(w.Lifetime)}
		if r.hosts, err = hostmatch.ParseSet(configs.HostRules{w}.Hosts()); err != nil {
			return nil, err
		}
		for _, pattern := range w.TokenPath {
			r.tokenPaths = append(r.tokenPaths, strings.Split(strings.TrimRight(strings.TrimSpace(pattern), "/"), "/"))
		}
		compiled = append(compiled, r)
	}
	return compiled, nil
}

func (all rules) of(host string) rule {
	if i := slices.IndexFunc(all, func(r rule) bool { return r.hosts.Match(host) }); i >= 0 {
		return all[i]
	}
	return rule{}
}

func (r rule) hasMirrors() bool { return len(r.hosts) > 1 && !r.suspended }

// merges reports whether the rule gives several URLs one name.
func (r rule) merges() bool { return r.hasMirrors() || len(r.tokenQuery)+len(r.tokenPaths) > 0 }

// resource names the file behind a URL: the same for every viewer's token and on every mirror.
// It says which bytes are the same, and never who may have them.
func (all rules) resource(target *url.URL) string {
	r := all.of(target.Host)
	host := authority(target)
	if r.hasMirrors() {
		host = string(r.hosts[0])
	}
	resource := target.Scheme + "://" + host + r.withoutPathToken(pathOf(target))
	if target.RawQuery == "" {
		return resource
	}
	if query := strings.Join(slices.DeleteFunc(strings.Split(target.RawQuery, "&"), r.isToken), "&"); query != "" {
		resource += "?" + query
	}
	return resource
}

// resourceOf is resource for a URL from a manifest.
func (all rules) resourceOf(address string) string {
	target, err := url.Parse(address)
	if err != nil {
		return address
	}
	return all.resource(target)
}

func (r rule) isToken(parameter string) bool {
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

func (r rule) withoutPathToken(path string) string {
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

// authority returns a URL's host and port as one spelling.
func authority(target *url.URL) string {
	return strings.TrimSuffix(strings.ToLower(target.Host), usualPorts[target.Scheme])
}

var usualPorts = map[string]string{"http": ":80", "https": ":443"}

// fullURL returns a URL as one spelling, tokens included.
func fullURL(target *url.URL) string {
	address := target.Scheme + "://" + authority(target) + pathOf(target)
	if target.ForceQuery || target.RawQuery != "" {
		address += "?" + target.RawQuery
	}
	return address
}

// pathOf keeps the escapes that the origin is sent, and adds those that the client left out.
func pathOf(target *url.URL) string {
	if target.RawPath == "" {
		return cmp.Or(target.EscapedPath(), "/")
	}
	return missingEscapes.Replace(httpserve.WrittenPath(target))
}

var missingEscapes = strings.NewReplacer(`"`, "%22", "#", "%23", "<", "%3C", ">", "%3E", `\`, "%5C", "^", "%5E", "`", "%60", "{", "%7B", "|", "%7C", "}", "%7D")
