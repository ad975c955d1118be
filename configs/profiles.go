package configs

import (
	"bytes"
	"cmp"
	"embed"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/pelletier/go-toml/v2"

	"github.com/potluck-cache/potluck/internal/web/hostmatch"
)

//go:embed profiles/*.toml
var profileFiles embed.FS

// Profile is a built-in rule for a platform: one file in configs/profiles.
type Profile struct {
	Name   string `toml:"-" json:"name"`
	Title  string `toml:"title" json:"title"`
	Tested string `toml:"tested" json:"tested"`
	// Hosts each get the rule, unless the operator names a host. A profile with none needs one, such as ExampleHost.
	Hosts       []string `toml:"hosts" json:"hosts,omitempty"`
	ExampleHost string   `toml:"example-host" json:"example-host,omitempty"`
	// Recognise matches the path and query of the platform's media on any host. It may be nil.
	Recognise *regexp.Regexp `toml:"recognise" json:"-"`
	// Rule names no host.
	Rule HostRule `toml:"rule" json:"rule"`
	// Same and Different are its test cases: pairs of URLs that are, and are not, one file.
	Same      [][]string `toml:"same" json:"-"`
	Different [][]string `toml:"different" json:"-"`
}

// Profiles returns the built-in profiles, sorted by name. Their slices must not be changed.
func Profiles() []Profile { return slices.Clone(builtInProfiles()) }

var builtInProfiles = sync.OnceValue(func() (all []Profile) {
	files, _ := profileFiles.ReadDir("profiles")
	for _, file := range files {
		text, _ := profileFiles.ReadFile("profiles/" + file.Name())
		p := Profile{Name: strings.TrimSuffix(file.Name(), ".toml")}
		if err := toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(&p); err != nil {
			panic(fmt.Sprintf("configs/profiles/%s: %v", file.Name(), err)) // any test of the profiles finds this
		}
		all = append(all, p)
	}
	return all
})

var namePunctuation = strings.NewReplacer(" ", "", ".", "", "-", "", "_", "")

// FindProfile ignores letter case, spaces and punctuation.
func FindProfile(name string) (Profile, bool) {
	for _, p := range builtInProfiles() {
		if strings.EqualFold(namePunctuation.Replace(p.Name), namePunctuation.Replace(name)) {
			return p, true
		}
	}
	return Profile{}, false
}

// Covers reports whether the profile applies to a host when the operator names none.
func (p Profile) Covers(host string) bool {
	own, _ := hostmatch.ParseSet(slices.Concat(p.Hosts, p.Rule.Mirrors))
	return own.Match(host)
}

// Recognises reports whether a URL looks like this platform's, by its host or its shape.
func (p Profile) Recognises(target *url.URL) bool {
	if p.Covers(target.Host) {
		return true
	}
	return p.Recognise != nil && (p.Recognise.MatchString(target.EscapedPath()) || p.Recognise.MatchString(target.RequestURI()))
}

// Expanded returns the rules with each profile written out, so that every rule has a host and no profile.
// A rule that Check would refuse for its profile stays as it is.
func (rules HostRules) Expanded() (expanded HostRules) {
	for _, rule := range rules {
		if rule.Profile == "" || rule.checkProfile() != nil {
			expanded = append(expanded, rule)
			continue
		}
		p, _ := FindProfile(rule.Profile)
		hosts := p.Hosts
		if rule.Host != "" {
			hosts = []string{rule.Host}
		}
		for _, host := range hosts {
			expanded = append(expanded, rule.addedTo(p.Rule, host))
		}
	}
	return expanded
}

func (r HostRule) addedTo(base HostRule, host string) HostRule {
	return HostRule{
		Host:         host,
		Mirrors:      union([]string{host}, base.Mirrors, r.Mirrors)[1:],
		TokenQuery:   union(base.TokenQuery, r.TokenQuery),
		TokenPath:    union(r.TokenPath, base.TokenPath), // the first that fits applies
		TokenPattern: union(base.TokenPattern, r.TokenPattern),
		IgnoreVary:   union(base.IgnoreVary, r.IgnoreVary),
		Lifetime:     cmp.Or(r.Lifetime, base.Lifetime),
		Immutable:    r.Immutable || base.Immutable,
		Share:        r.Share, // only the operator decides that
	}
}

func union(lists ...[]string) (all []string) {
	seen := map[string]bool{}
	for _, item := range slices.Concat(lists...) {
		if !seen[item] {
			seen[item] = true
			all = append(all, item)
		}
	}
	return all
}

func (r HostRule) checkProfile() error {
	if r.Profile == "" {
		return nil
	}
	p, found := FindProfile(r.Profile)
	if !found {
		var names []string
		for _, known := range builtInProfiles() {
			names = append(names, known.Name)
		}
		return fmt.Errorf("profile: there is no profile %q; the nearest is %q, and `potluck rules profiles` lists them all",
			r.Profile, nearest(strings.ToLower(r.Profile), names))
	}
	if r.Host == "" && len(p.Hosts) == 0 {
		return fmt.Errorf("profile: %q needs a host, which differs between campuses: add the one that serves the video, as in host = %q",
			p.Name, p.ExampleHost)
	}
	return nil
}
