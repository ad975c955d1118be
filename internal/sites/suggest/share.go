package suggest

import (
	"net/http"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/hostrule"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

const shareMeaning = "This is your decision: it lets members keep this media and pass it to one another, though the origin has not " +
	"marked it for shared caches. Each viewer is still checked with the origin, and one whom it refuses gets nothing."

// adviseShare decides whether the media needs share = "authorised".
func (s *site) adviseShare() {
	rules := compile(s.rule)
	for _, q := range s.media {
		if why := s.whyGated(rules, q); why != "" {
			s.rule.Share = configs.ShareAuthorised
			s.explain("share", why)
			s.explain("share", shareMeaning)
			return
		}
	}
	hidden := slices.DeleteFunc(slices.Clone(s.media), func(q *request) bool { return !q.mayHideCookies() || isForAnyone(q) })
	s.cookiesUnknown = len(hidden) > 0
	if slices.ContainsFunc(hidden, func(q *request) bool { return !q.hasOwnCredential(rules) }) {
		const doubt = "The recording does not show whether this media needs a cookie. If it plays only for people who are signed in, " +
			"it is shared only with this line: remove the # before it."
		for _, text := range []string{doubt, shareMeaning} {
			s.reasons = append(s.reasons, Reason{Host: s.rule.Host, Key: "share", Text: text, Undecided: true})
		}
	} else if s.cookiesUnknown {
		s.note(`The recording does not show cookies. If this media needs one beside its token, add share = "authorised".`)
	}
}

// whyGated returns why a response is shared only under share = "authorised", or "".
func (s *site) whyGated(rules hostrule.Rules, q *request) string {
	const unlessPublic = " You can remove the line if the media also plays for someone who is not signed in."
	hides := q.by.sanitised()
	switch {
	case rfc9111.CacheControl(q.Response).Has("private"):
		return "The origin marks the media private."
	case isForAnyone(q):
		return ""
	case rfc9111.HasField(q.Request, "Authorization"), hides && q.by.preflighted.has(q.host):
		return "The player sends an Authorization header, and the origin does not mark the media public."
	case s.servedWithoutCookies(q):
		return ""
	case q.hasSignInCookie():
		return "The browser sent " + s.cookieNames(q) + ", and the origin does not mark the media public." + unlessPublic
	case hides && q.Unlisted > 0:
		return "The request was longer than the recording shows, so it had a cookie or Authorization." + unlessPublic
	case q.mayHideCookies() && q.askedWithCredentials():
		return "The player asks another host for the media with its cookies, and the origin does not mark it public." + unlessPublic
	case q.mayHideCookies() && variesByViewer(q.Response):
		return "The origin says that the media depends on a cookie or Authorization." + unlessPublic
	case q.mayHideCookies() && q.by.signedIn.has(q.host) && !q.hasOwnCredential(rules):
		return "The recording hides cookies, but the host's pages are private and the media has no token, so a cookie may guard it." +
			unlessPublic
	}
	return ""
}

// hasOwnCredential reports whether a request has a token or a key. A site that gives those seldom wants a cookie too.
func (q *request) hasOwnCredential(rules hostrule.Rules) bool {
	for name := range q.Request {
		if credentialHeader.MatchString(name) {
			return true
		}
	}
	return rules.Name(q.URL).Tokens != ""
}

func variesByViewer(response http.Header) bool {
	return slices.ContainsFunc(rfc9111.Vary(response), func(name string) bool { return name == "cookie" || name == "authorization" })
}

func isForAnyone(q *request) bool {
	return rfc9111.MarkedPublic(q.Response) && !variesByViewer(q.Response)
}

// servedWithoutCookies reports whether someone is seen to get the same file with no cookie.
func (s *site) servedWithoutCookies(q *request) bool {
	bare := func(q *request) bool {
		return !q.by.sanitised() && !q.Cached && !rfc9111.HasField(q.Request, "Cookie", "Authorization")
	}
	return slices.ContainsFunc(s.pairs, func(p pair) bool { return p.a == q && bare(p.b) || p.b == q && bare(p.a) })
}

func (q *request) hasSignInCookie() bool {
	return slices.ContainsFunc(cookiesOf(q.Request), func(c parameter) bool { return !harmlessCookie.MatchString(c.name) })
}

func (s *site) cookieNames(q *request) string {
	const most = 4
	var names []string
	for _, cookie := range cookiesOf(q.Request) {
		if !harmlessCookie.MatchString(cookie.name) && s.secrets.canPrint(cookie.name) && len(names) < most {
			names = append(names, cookie.name)
		}
	}
	if len(names) == 0 {
		return "a cookie"
	}
	return "cookies (" + strings.Join(names, ", ") + ")"
}

// mayHideCookies is false where the recording shows the cookies, or shows that there can have been none.
func (q *request) mayHideCookies() bool {
	if q.Cached {
		return q.by.chromium
	}
	return q.by.sanitised() && q.Unlisted != 0 && (!q.isCORS() || q.askedWithCredentials())
}

// isCORS reports whether a script asked another origin, which gets cookies only if both sides agree.
func (q *request) isCORS() bool {
	return rfc9111.HasField(q.Request, "Origin") && q.Request.Get("Origin") != q.URL.Scheme+"://"+q.URL.Host
}

// askedWithCredentials reports whether a CORS request seems to have had cookies. Many servers allow them whatever the player does,
// but Chromium adds Sec-Fetch-Storage-Access to another site's request only if it may have them.
func (q *request) askedWithCredentials() bool {
	allowed := q.Response.Get("Access-Control-Allow-Credentials") == "true" && q.Response.Get("Access-Control-Allow-Origin") != "*"
	declined := q.Request.Get("Sec-Fetch-Site") == "cross-site" && !rfc9111.HasField(q.Request, "Sec-Fetch-Storage-Access")
	return q.isCORS() && allowed && !declined
}
