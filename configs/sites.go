package configs

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/web/hostmatch"
)

// TokenPart marks the token in a HostRule's TokenPath.
const TokenPart = "{token}"

const maxHostRules = 256

// Sites says what a client caches beside YouTube.
type Sites struct {
	CacheHost []string  `toml:"cache-host" placeholder:"PATTERN" help:"Also cache this host, on any port: lectures.example.edu or *.cdn.example. Repeatable."`
	NewCA     bool      `toml:"new-ca" help:"Replace this machine's CA if it was made before a host was listed, or by a wrong clock. Browsers must then trust the new one."`
	Rules     HostRules `toml:"rule" kong:"-"`
}

// HostRules are tried in order, and the first that names a host applies to it.
type HostRules []HostRule

// HostRule says which of a host's URLs are the same file. It never lets a viewer past the origin.
type HostRule struct {
	Host string `toml:"host" json:"host"`
	// Mirrors are host patterns that serve the same files at the same paths, on any port.
	Mirrors []string `toml:"mirrors" json:"mirrors,omitempty"`
	// TokenQuery names query parameters that differ between viewers. A name may end in *.
	TokenQuery []string `toml:"token-query" json:"token-query,omitempty"`
	// TokenPath holds the starts of paths, such as /v/{token}. A part that is * matches any.
	TokenPath []string `toml:"token-path" json:"token-path,omitempty"`
	// Lifetime applies to media and manifests for which the origin states none.
	Lifetime Duration `toml:"lifetime" json:"lifetime,omitempty"`
}

// MarshalText writes what UnmarshalText reads.
func (d Duration) MarshalText() ([]byte, error) { return []byte(time.Duration(d).String()), nil }

func (s Sites) check() error {
	if _, err := hostmatch.ParseSet(s.CacheHost); err != nil {
		return fmt.Errorf("cache-host: %w", err)
	}
	return s.Rules.Check()
}

// LoadRules reads and checks a file that holds only [[rule]] tables.
func LoadRules(path string) (HostRules, error) {
	var file struct {
		Rules HostRules `toml:"rule"`
	}
	if err := Load(path, &file); err != nil {
		return nil, err
	}
	if len(file.Rules) == 0 {
		return nil, fmt.Errorf("%s holds no [[rule]] table: add one, or use `potluck rules clear`", path)
	}
	return file.Rules, file.Rules.Check()
}

// Hosts returns every host pattern that the rules name.
func (rules HostRules) Hosts() (hosts []string) {
	for _, rule := range rules {
		hosts = append(append(hosts, rule.Host), rule.Mirrors...)
	}
	return hosts
}

// Check reports every rule that is wrong.
func (rules HostRules) Check() error {
	if len(rules) > maxHostRules {
		return fmt.Errorf("rule: there are %d rules and %d are allowed: cover more hosts with each, as in *.cdn.example",
			len(rules), maxHostRules)
	}
	var problems []error
	for i, rule := range rules {
		if err := rule.check(); err != nil {
			problems = append(problems, fmt.Errorf("rule %d: %w", i+1, err))
		}
	}
	return errors.Join(problems...)
}

func (r HostRule) check() error {
	if r.Host == "" {
		return errors.New(`it names no host: add a line such as host = "lectures.example.edu"`)
	}
	if _, err := hostmatch.ParseSet(HostRules{r}.Hosts()); err != nil {
		return err
	}
	for _, name := range r.TokenQuery {
		if stem := strings.TrimSuffix(strings.TrimSpace(name), "*"); stem == "" && name != "*" || strings.ContainsAny(stem, "?&=*, ") {
			return fmt.Errorf(`token-query: %q is not a parameter's name: write each name alone, as in ["token", "X-Amz-*"]`, name)
		}
	}
	for _, pattern := range r.TokenPath {
		parts := strings.Split(strings.TrimSpace(pattern), "/")
		isToken := func(part string) bool { return strings.EqualFold(part, TokenPart) }
		isMalformed := func(part string) bool { return !isToken(part) && part != "*" && strings.ContainsAny(part, "{}*?") }
		if parts[0] != "" || !slices.ContainsFunc(parts, isToken) || slices.ContainsFunc(parts, isMalformed) {
			return fmt.Errorf(`token-path: %q is not a path pattern: write the path from its first / up to the token, `+
				`with %s and * as whole parts, as in "/v/*/%[2]s"`, pattern, TokenPart)
		}
	}
	return nil
}
