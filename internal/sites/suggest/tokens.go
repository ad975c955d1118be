package suggest

import (
	"regexp"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/media/mediatype"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/hostrule"
)

// maxAttempts bounds the tokens that are tried for one site, since each is tried on every request.
const maxAttempts = 64

// endpointWord is a part of a path that is the same for every file.
var endpointWord = regexp.MustCompile(`(?i)^(|\{token\}|.{1,2}|api|dl|downloads?|get|serve|fetch|proxy|play|playback` +
	`|watch|stream|files?|videos?|media|content|\w+\.(php|aspx?|ashx|jsp|cgi))$`)

// tryToken adds a value to one of the rule's lists of tokens, if it removes something and the recordings do not speak against it.
func (s *site) tryToken(key, value, reason string) {
	attempt := key + " " + value
	if s.attempts[attempt] || len(s.attempts) == maxAttempts {
		return
	}
	s.attempts[attempt] = true

	wider := s.rule
	lists := map[string]*[]string{"token-query": &wider.TokenQuery, "token-path": &wider.TokenPath, "token-pattern": &wider.TokenPattern}
	*lists[key] = append(slices.Clone(*lists[key]), value)
	before, after := compile(s.rule), compile(wider)
	changed := slices.DeleteFunc(slices.Clone(s.media), func(q *request) bool { return before.Resource(q.URL) == after.Resource(q.URL) })
	switch {
	case after == nil, len(changed) == 0, clashes(after, s.media) > clashes(before, s.media):
	case slices.ContainsFunc(changed, func(q *request) bool { return !namesFile(after, q) }):
		s.note("Nothing but a token seems to name the file in some URLs, so no rule can tell one lecture from another there.")
	default:
		s.rule = wider
		s.explain(key, reason)
	}
}

// namesFile reports whether rules leave more of a URL than /download.
func namesFile(rules hostrule.Rules, q *request) bool {
	path, query := remainder(rules, q)
	generic := !slices.ContainsFunc(path, func(part string) bool { return !endpointWord.MatchString(part) })
	return !generic || len(query) > 0 || mediatype.KindOf(q.URL.Path) == mediatype.Media
}

// remainder returns what rules leave of a URL: the parts of its escaped path, the first of which is empty, and its parameters.
func remainder(rules hostrule.Rules, q *request) (path []string, query []parameter) {
	_, address, _ := strings.Cut(rules.Resource(q.URL), "://")
	address, rawQuery, _ := strings.Cut(address, "?")
	path = strings.Split(address, "/")
	path[0] = ""
	return path, parametersOf(rawQuery)
}

func partsOf(q *request) []string { return strings.Split(q.URL.EscapedPath(), "/") }

func hasToken(part string) bool { return strings.Contains(part, configs.TokenPart) }

// doubtfulParts names what is left in the URLs that could be a token as well as an id.
func (s *site) doubtfulParts() (doubtful []string) {
	const most = 8
	add := func(what string) {
		if !slices.Contains(doubtful, what) && len(doubtful) < most {
			doubtful = append(doubtful, what)
		}
	}
	rules := compile(s.rule)
	for _, q := range s.media {
		path, query := remainder(rules, q)
		for _, p := range query {
			switch {
			case isChooserName(p.name), !looksRandom(p.value):
			case s.secrets.canPrint(p.name):
				add("the parameter " + p.name)
			default:
				add("a parameter with no plain name")
			}
		}
		if slices.ContainsFunc(path[:len(path)-1], looksRandom) {
			add("a random-looking folder")
		}
	}
	return doubtful
}
