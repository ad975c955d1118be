package configs

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"

	"golang.org/x/net/http/httpguts"

	"github.com/potluck-cache/potluck/internal/web/hostmatch"
)

// TokenPart marks the token in a HostRule's TokenPath.
const TokenPart = "{token}"

// The values of a HostRule's Share.
const (
	// ShareAuthorised also shares media that needs a cookie or is marked private, with each viewer whom the origin allows.
	ShareAuthorised = "authorised"
	// ShareNever keeps a host's media on each computer.
	ShareNever = "never"
)

// TokenGroup names the group that is the token, in a TokenPattern that also matches the text around it.
const TokenGroup = "token"

const (
	maxHostRules     = 256
	maxTokenPatterns = 16
	maxPatternBytes  = 256
	maxIgnoredVary   = 16
)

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
	// Profile names a built-in rule for a platform, to which the other keys add.
	Profile string `toml:"profile" json:"profile,omitempty"`
	// Share is ShareAuthorised, ShareNever, or "" for what the origin's headers allow.
	Share string `toml:"share" json:"share,omitempty"`
	// Immutable says that a URL's bytes never change, so media needs no validator.
	Immutable bool `toml:"immutable" json:"immutable,omitempty"`
	// TokenPattern holds regular expressions for tokens in the escaped path, or in any one name=value of the query.
	TokenPattern []string `toml:"token-pattern" json:"token-pattern,omitempty"`
	// IgnoreVary names request headers that the origin lists in Vary, though its bytes do not depend on them.
	IgnoreVary []string `toml:"ignore-vary" json:"ignore-vary,omitempty"`
}

// Sharing returns Share in the spelling of ShareAuthorised and ShareNever.
func (r HostRule) Sharing() string {
	share := strings.ToLower(strings.TrimSpace(r.Share))
	if share == "authorized" {
		return ShareAuthorised
	}
	return share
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

// Hosts returns every host pattern that the rules or their profiles name.
func (rules HostRules) Hosts() (hosts []string) {
	for _, rule := range rules.Expanded() {
		hosts = append(append(hosts, rule.Host), rule.Mirrors...)
	}
	return hosts
}

// Check reports every rule that is wrong.
func (rules HostRules) Check() error {
	if n := len(rules.Expanded()); n > maxHostRules {
		return fmt.Errorf("rule: there are %d rules and %d are allowed: cover more hosts with each, as in *.cdn.example",
			n, maxHostRules)
	}
	var problems []error
	for i, rule := range rules {
		// A profile's rules differ only in their hosts, so the first stands for all.
		if err := cmp.Or(rule.checkProfile(), (HostRules{rule}).Expanded()[0].check()); err != nil {
			problems = append(problems, fmt.Errorf("rule %d: %w", i+1, err))
		}
	}
	return errors.Join(problems...)
}

func (r HostRule) check() error {
	if r.Host == "" {
		return errors.New(`it names no host: add a line such as host = "lectures.example.edu", or a profile`)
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
	if share := r.Sharing(); share != "" && share != ShareAuthorised && share != ShareNever {
		return fmt.Errorf("share: %q is not a choice: write %q or %q, or remove the line", r.Share, ShareAuthorised, ShareNever)
	}
	return cmp.Or(checkTokenPatterns(r.TokenPattern), checkIgnoreVary(r.IgnoreVary))
}

func checkTokenPatterns(patterns []string) error {
	if len(patterns) > maxTokenPatterns {
		return fmt.Errorf("token-pattern: there are %d patterns and %d are allowed: join some with |", len(patterns), maxTokenPatterns)
	}
	for _, pattern := range patterns {
		if len(pattern) > maxPatternBytes {
			return fmt.Errorf("token-pattern: a pattern has %d bytes and %d are allowed: split it", len(pattern), maxPatternBytes)
		}
		if strings.ContainsFunc(pattern, unicode.IsControl) {
			return fmt.Errorf(`token-pattern: %q has a control character: write it in single quotes, which keep backslashes`, pattern)
		}
		compiled, err := regexp.Compile(pattern)
		if err != nil {
			return fmt.Errorf(`token-pattern: %#q is not a regular expression (%s): use RE2 syntax, in single quotes, as in '_w\d+'`,
				pattern, strings.TrimPrefix(err.Error(), "error parsing regexp: "))
		}
		if compiled.MatchString("") {
			return fmt.Errorf(`token-pattern: %#q matches empty text: make it need a character, as '\d+' does and '\d*' does not`, pattern)
		}
	}
	return nil
}

func checkIgnoreVary(names []string) error {
	if len(names) > maxIgnoredVary {
		return fmt.Errorf("ignore-vary: there are %d headers and %d are allowed: list only those in the origin's Vary",
			len(names), maxIgnoredVary)
	}
	for _, name := range names {
		if strings.Contains(name, "*") || !httpguts.ValidHeaderFieldName(strings.TrimSpace(name)) {
			return fmt.Errorf(`ignore-vary: %q is not a header's name: write each name alone, as in ["User-Agent", "Referer"]`, name)
		}
	}
	return nil
}
