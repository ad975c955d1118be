package suggest

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/hostrule"
)

// wordSeparators divide a part of a path.
const wordSeparators = "_-.~,;="

// anyToken is the rest of a part, in a token-pattern.
const anyToken = "(?P<" + configs.TokenGroup + ">[^/]+)"

// sessionPatterns are how servers put a session inside a name.
var sessionPatterns = []struct {
	seen            *regexp.Regexp
	pattern, reason string
}{
	{regexp.MustCompile(`/(media|chunk)[^/]*_w\d{5,}_`), `_w\d+`, "A segment's name has the viewer's session after _w."},
	{regexp.MustCompile(`(?i);jsessionid=`), `(?i);jsessionid=[^/;]+`, "The path has the viewer's session after ;jsessionid."},
}

var qualityFolder = regexp.MustCompile(`(?i)^(\d{3,4}p\d*|\d+k|\d+x\d+|[hs]d|low|medium|high)$`)

// findPathPatterns finds the tokens that are labelled, as in /ks/TOKEN/ and /exp=TOKEN/, and so may stand at any depth.
func (s *site) findPathPatterns() {
	for _, q := range s.media {
		for _, known := range sessionPatterns {
			if known.seen.MatchString(q.URL.EscapedPath()) {
				s.tryToken("token-pattern", known.pattern, known.reason)
			}
		}
		parts := partsOf(q)
		for i := 1; i < len(parts)-1; i++ {
			s.tryLabelled(parts[i-1], parts[i])
		}
	}
}

func (s *site) tryLabelled(previous, part string) {
	name, _, assigned := strings.Cut(part, "=")
	signed := isTokenName(name) || expiryName.MatchString(folded(name)) || strings.Contains(part, "hmac=")
	switch {
	case assigned && signed && s.isLabel(name):
		s.tryToken("token-pattern", "/"+regexp.QuoteMeta(name)+"="+anyToken+"/", "The folder that starts with "+name+"= is a token.")
	case isTokenName(previous) && s.isLabel(previous) && looksRandom(part):
		s.tryToken("token-pattern", "/"+regexp.QuoteMeta(previous)+"/"+anyToken+"/", "The folder after "+previous+" is a token.")
	}
}

// isLabel is stricter than canPrint, because a folder such as token-1a2b may be the token itself.
func (s *site) isLabel(part string) bool {
	return s.secrets.canPrint(part) && !strings.ContainsAny(part, "0123456789")
}

// findPathTokens finds the folders that are tokens by their place. Only one token-path applies to a URL, so each has them all.
func (s *site) findPathTokens() {
	rules := compile(s.rule)
	for _, p := range s.pairs {
		if p.twoPeople() {
			s.tryPlaces(rules, p.a, p.differingFolders(rules), "The folder at {token} differs between two people for the same file.")
		}
	}
	for _, q := range s.media {
		s.tryPlaces(rules, q, nil, "The folder at {token} is a JSON Web Token, the viewer's session, or part of a link that expires.")
	}
}

func (p pair) differingFolders(rules hostrule.Rules) (places []int) {
	a, _ := remainder(rules, p.a)
	b, _ := remainder(rules, p.b)
	for i := 1; i < len(a)-1 && len(a) == len(b); i++ {
		// A short number is the id of another upload of the file, unless it is a mirror's own, as archive.org's disks are.
		id := digits.MatchString(a[i]) && !looksRandom(a[i]) && p.a.host == p.b.host
		if a[i] != b[i] && !id && !qualityFolder.MatchString(a[i]) {
			places = append(places, i)
		}
	}
	return places
}

// evidentFolders returns the places of the folders that one URL shows to be tokens.
func (s *site) evidentFolders(path []string, q *request) (places []int) {
	folders := path[:len(path)-1]
	besideExpiry := func(i int) bool {
		return i > 0 && isExpiry(folders[i-1], q.Response) || i+1 < len(folders) && isExpiry(folders[i+1], q.Response)
	}
	for i, part := range folders {
		if jwt.MatchString(part) || isExpiry(part, q.Response) || s.secrets.isSession(part) || looksRandom(part) && besideExpiry(i) {
			places = append(places, i)
		}
	}
	return places
}

func (s *site) tryPlaces(rules hostrule.Rules, q *request, differing []int, reason string) {
	path, _ := remainder(rules, q)
	if len(path) != len(partsOf(q)) { // a profile's pattern has taken several parts
		return
	}
	places := append(s.evidentFolders(path, q), differing...)
	if len(places) == 0 {
		return
	}
	pattern := make([]string, slices.Max(places)+1)
	for i := 1; i < len(pattern); i++ {
		switch {
		case slices.Contains(places, i):
			pattern[i] = configs.TokenPart
		case i == 1 && s.secrets.canPrint(path[i]) && endsInWord(path[i]): // deeper names may be this lecture's own
			pattern[i] = path[i]
		default:
			pattern[i] = "*"
		}
	}
	s.tryToken("token-path", strings.Join(pattern, "/"), reason)
}

// endsInWord is true of videos and v1, and false of course101.
func endsInWord(part string) bool { return len(part) <= 2 || !strings.ContainsAny(part, "0123456789") }

// findFileNameTokens finds a token inside a file's name, as in seg_TOKEN_12.ts. Only two people can show one.
func (s *site) findFileNameTokens() {
	rules := compile(s.rule)
	for _, p := range s.pairs {
		a, _ := remainder(rules, p.a)
		b, _ := remainder(rules, p.b)
		nameA, nameB := a[len(a)-1], b[len(b)-1]
		if !p.twoPeople() || nameA == nameB || hasToken(nameA) {
			continue
		}
		pattern := patternBetween("/"+nameA, "/"+nameB)
		if pattern != "" && len(regexp.MustCompile(pattern).FindAllString(strings.Join(a, "/"), 2)) == 1 {
			s.tryToken("token-pattern", pattern, "This part of a file's name differs between two people for the same file.")
		}
	}
}

var (
	markedNumber = regexp.MustCompile(`^([A-Za-z]{0,3})\d+$`)
	alphanumeric = regexp.MustCompile(`^[0-9A-Za-z]+$`)
	base64URL    = regexp.MustCompile(`^[\w-]+$`)
)

// patternBetween returns a pattern for the run of words in which two names differ, or "". The names start with a slash.
func patternBetween(a, b string) string {
	start, end := commonWords(a, b)
	x, y := a[start:len(a)-end], b[start:len(b)-end]
	// If all but the extension differs, nothing would be left to name the file.
	whole := start == 1 && strings.LastIndexByte(a, '.') <= len(a)-end
	if whole || end == 0 || !looksRandom(x) && !looksRandom(y) || x == "" || y == "" {
		return ""
	}
	before, after := regexp.QuoteMeta(a[start-1:start]), regexp.QuoteMeta(a[len(a)-end:][:1])
	length := fmt.Sprintf("{%d}", len(x))
	if len(x) != len(y) {
		length = fmt.Sprintf("{%d,}", max(min(len(x), len(y))-2, minSecret))
	}
	markX, markY := markedNumber.FindStringSubmatch(x), markedNumber.FindStringSubmatch(y)
	var token string
	switch {
	case markX != nil && markY != nil && markX[1] == markY[1] && markX[1] != "":
		token = markX[1] + `\d+`
	case digits.MatchString(x + y):
		token = `\d{5,}`
	case alphanumeric.MatchString(x + y):
		token = `[0-9A-Za-z]` + length
	case base64URL.MatchString(x+y) && len(x) == len(y):
		token = `[\w-]` + length
	default:
		return ""
	}
	return before + "(?P<" + configs.TokenGroup + ">" + token + ")" + after
}

// commonWords returns the lengths of the start and the end that two names share, in whole words with their separators.
func commonWords(a, b string) (start, end int) {
	shortest := min(len(a), len(b))
	for i := 0; i < shortest && a[i] == b[i]; i++ {
		if strings.IndexByte("/"+wordSeparators, a[i]) >= 0 {
			start = i + 1
		}
	}
	for i := 1; i <= shortest-start && a[len(a)-i] == b[len(b)-i]; i++ {
		if strings.IndexByte(wordSeparators, a[len(a)-i]) >= 0 {
			end = i
		}
	}
	return start, end
}
