package suggest

import (
	"hash/maphash"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/internal/web/har"
)

const (
	maxHashes = 100_000
	// minSecret keeps values such as 1 and true from being taken for secrets.
	minSecret = 5
)

var seed = maphash.MakeSeed()

// hashSet remembers up to maxHashes texts of any length, in any letter case.
type hashSet map[uint64]struct{}

func (s hashSet) add(text string) {
	if len(s) < maxHashes {
		s[maphash.String(seed, strings.ToLower(text))] = struct{}{}
	}
}

func (s hashSet) has(text string) bool {
	_, found := s[maphash.String(seed, strings.ToLower(text))]
	return found
}

// credentials are the values that one recording uses to sign in, which may turn up in other places too.
type credentials struct {
	// sessions are from cookies and headers. tokens are from queries, where a name such as sessionId may also mean a lecture.
	sessions, tokens hashSet
}

func (c credentials) collect(e har.Entry) {
	add := func(to hashSet, value string) {
		if len(value) >= minSecret {
			to.add(value)
		}
	}
	given := cookiesOf(e.Request)
	for _, line := range e.Response.Values("Set-Cookie") {
		first, _, _ := strings.Cut(line, ";")
		given = append(given, cookieOf(first))
	}
	for _, cookie := range given {
		if signInCookie.MatchString(cookie.name) {
			add(c.sessions, cookie.value)
		}
	}
	for name, values := range e.Request {
		if credentialHeader.MatchString(name) {
			add(c.sessions, values[0][strings.LastIndexByte(values[0], ' ')+1:])
		}
	}
	for _, p := range parametersOf(e.URL.RawQuery) {
		if isTokenName(p.name) {
			add(c.tokens, p.value)
		}
	}
}

// secrets are the credentials of all the recordings.
type secrets []credentials

// isSession reports whether a text is made up, and is what a viewer signs in with.
func (s secrets) isSession(text string) bool {
	return looksRandom(text) && slices.ContainsFunc(s, func(c credentials) bool { return c.sessions.has(text) })
}

// within returns the secrets among a text, its labels and its words.
func (s secrets) within(text string) []string {
	isSeparator := func(r rune) bool { return strings.ContainsRune("-_.", r) }
	parts := slices.Concat([]string{text}, strings.Split(text, "."), strings.FieldsFunc(text, isSeparator))
	return slices.DeleteFunc(parts, func(part string) bool {
		return !slices.ContainsFunc(s, func(c credentials) bool { return c.sessions.has(part) || c.tokens.has(part) })
	})
}

// inHost reports whether a host's name has a token. A cookie such as login_site=video.example.edu does not make it so.
func (s secrets) inHost(host string) bool {
	const longerThanWords = 10
	return slices.ContainsFunc(s.within(host), func(part string) bool {
		return !strings.Contains(part, ".") && (looksRandom(part) || len(part) >= longerThanWords)
	})
}

var printableName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_.-]{0,39}$`)

// canPrint reports whether a name from a recording is safe in TOML and on a terminal, and is no token.
func (s secrets) canPrint(name string) bool {
	return printableName.MatchString(name) && !looksRandom(name) && len(s.within(name)) == 0
}

func cookiesOf(request http.Header) (cookies []parameter) {
	for _, line := range request.Values("Cookie") {
		for text := range strings.SplitSeq(line, ";") {
			if cookie := cookieOf(text); cookie != (parameter{}) {
				cookies = append(cookies, cookie)
			}
		}
	}
	return cookies
}

// cookieOf is as lenient as a browser, for which a cookie with no = has only a value.
func cookieOf(text string) parameter {
	text = strings.TrimSpace(text)
	name, value, _ := strings.Cut(text, "=")
	if strings.Trim(value, "=") == "" {
		return parameter{value: text}
	}
	return parameter{name, strings.Trim(value, `"`)}
}
