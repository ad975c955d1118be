package suggest

import (
	"regexp"
	"slices"

	"github.com/potluck-cache/potluck/internal/media/mediatype"
)

// bareToken matches a parameter with no name. It cannot match a path, which starts with a slash.
const bareToken = `^[\w%~+-][\w%.~+/-]{15,}=*$`

var isBareToken = regexp.MustCompile(bareToken).MatchString

// findQueryTokens goes by what differs for one file, and then by names and values.
// The second is needed with two people too, whose links may expire in the same second.
func (s *site) findQueryTokens() {
	rules := compile(s.rule)
	for _, p := range s.pairs {
		_, a := remainder(rules, p.a)
		_, b := remainder(rules, p.b)
		for _, candidate := range a {
			if other := valueOf(b, candidate.name); other != "" && other != candidate.value {
				s.tryDifferingParameter(p, candidate, other)
			}
		}
	}
	for _, q := range s.media {
		_, query := remainder(rules, q)
		for _, candidate := range query {
			if why := s.whyToken(candidate, query, q); why != "" {
				s.tryParameter(candidate.name, why)
			}
		}
	}
}

func (s *site) tryDifferingParameter(p pair, candidate parameter, other string) {
	why := "differs between two people for the same file"
	if !p.twoPeople() {
		why = "differs between two requests for the same file"
	}
	// A small number may count segments of one length, unless the bodies were equal or each person has only one.
	convincing := canCompareBodies(p.a, p.b) || looksRandom(candidate.value) || s.isConstant(p.a.by, candidate)
	switch {
	case candidate.name == "" && isBareToken(candidate.value) && isBareToken(other):
		s.tryToken("token-pattern", bareToken, "A parameter with no name "+why+".")
	case convincing:
		s.tryParameter(candidate.name, why)
	}
}

func (s *site) tryParameter(name, why string) {
	if !isChooserName(name) && s.secrets.canPrint(name) {
		s.tryToken("token-query", name, name+" "+why+".")
	}
}

// isConstant reports whether a parameter has one value in all of a person's requests.
func (s *site) isConstant(by *Recording, p parameter) bool {
	return !slices.ContainsFunc(s.media, func(q *request) bool {
		value := valueOf(parametersOf(q.URL.RawQuery), p.name)
		return q.by == by && value != "" && value != p.value
	})
}

// whyToken judges a parameter by one URL alone. It returns "" unless it is sure.
func (s *site) whyToken(p parameter, query []parameter, q *request) string {
	expires := func(p parameter) bool { return expiryName.MatchString(folded(p.name)) || isExpiry(p.value, q.Response) }
	signs := func(p parameter) bool { return isTokenName(p.name) || expires(p) }
	signature := func(p parameter) bool { return isTokenName(p.name) || companionName.MatchString(folded(p.name)) }
	namedInPath := mediatype.KindOf(q.URL.Path) == mediatype.Media
	switch {
	case isTokenName(p.name):
		return "is a usual name for a token or a signature"
	case jwt.MatchString(p.value):
		return "holds a JSON Web Token"
	case expiryName.MatchString(folded(p.name)), expires(p) && slices.ContainsFunc(query, signature):
		return "says when the link expires"
	case s.secrets.isSession(p.value):
		return "repeats the viewer's session"
	case viewerName.MatchString(folded(p.name)) && looksRandom(p.value) && namedInPath && !s.sameForTwo(p.name):
		return "is a usual name for who is watching"
	case companionName.MatchString(folded(p.name)) && slices.ContainsFunc(query, signs) && !s.sameForTwo(p.name) && !isDimension(p):
		return "is part of the link's signature"
	}
	return ""
}

// isDimension tells h=720 from a hash.
func isDimension(p parameter) bool { return len(p.name) <= 2 && digits.MatchString(p.value) }

// sameForTwo reports whether two people had one value of a parameter, though their queries differed.
func (s *site) sameForTwo(name string) bool {
	return slices.ContainsFunc(s.pairs, func(p pair) bool {
		a, b := p.a.URL.RawQuery, p.b.URL.RawQuery
		value := valueOf(parametersOf(a), name)
		return p.twoPeople() && a != b && value != "" && value == valueOf(parametersOf(b), name)
	})
}
