// Package unshared says why media was not shared, and what would change that. It keeps names, and never a value.
package unshared

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
)

// Reasons why media that may be shared will not find another viewer.
const (
	Token  policy.Reason = "token"
	Varies policy.Reason = "vary"
)

const maxNames, maxNameLength = 8, 40

// Cause is why some media was not shared. The zero Cause is for media that was.
type Cause struct {
	Reason policy.Reason
	// Names are those of the cookies, parameters or headers concerned.
	Names []string
}

// CookieNames returns those in a request.
func CookieNames(request http.Header) []string {
	return Names(strings.Join(request.Values("Cookie"), ";"), ";")
}

// Names returns, in order, those in a list of name=value pairs. A part with no value may itself be a secret, so it is left out.
func Names(list, separator string) (names []string) {
	for pair := range strings.SplitSeq(list, separator) {
		if name, ok := nameOf(pair); ok {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// nameOf returns a copy of the name in name=value. Base64 with its padding has none.
func nameOf(pair string) (string, bool) {
	name, _, named := strings.Cut(strings.TrimRight(strings.TrimSpace(pair), "="), "=")
	if len(name) > maxNameLength {
		name = name[:maxNameLength] + "…"
	}
	return strings.Clone(name), named && name != ""
}

// List words some names of a kind, as in: the cookies "a", "b".
func List(kind string, names []string) string {
	if len(names) == 0 {
		return "a " + kind
	}
	if len(names) > 1 {
		kind += "s"
	}
	text := "the " + kind + " " + quoted(names)
	if more := len(names) - maxNames; more > 0 {
		text += fmt.Sprintf(" and %d more", more)
	}
	return text
}

func quoted(names []string) string {
	var all []string
	for _, name := range names[:min(len(names), maxNames)] {
		all = append(all, strconv.Quote(name))
	}
	return strings.Join(all, ", ")
}

// Why is a sentence.
func (c Cause) Why() string {
	switch c.Reason {
	case policy.Credentials:
		return "It was asked for with " + List("cookie", c.Names) + ", and the origin has not given it to a request with none."
	case policy.Authorization:
		return "It was asked for with an Authorization header, and the origin has not given it to a request with none."
	case policy.Private:
		if len(c.Names) > 0 {
			return "It was asked for with " + List("cookie", c.Names) + ", and the origin marks it private."
		}
		return "The origin marks it private."
	case policy.NoValidator:
		return "It has no strong ETag or Last-Modified, so copies cannot be told apart."
	case Token:
		if len(c.Names) == 0 {
			return "Its path seems to hold a token that no rule names, so each viewer's URL counts as another file."
		}
		return "No rule names " + List("parameter", c.Names) + " as a token, so each viewer's URL counts as another file."
	case Varies:
		return "The origin says that it depends on " + List("header", c.Names) + ", so only viewers who send the same can share it."
	}
	meaning := policy.Meaning(c.Reason)
	return strings.ToUpper(meaning[:1]) + meaning[1:] + "."
}

// Fix is a sentence for whoever writes the host's rule.
func (c Cause) Fix() string {
	const suggest = "`potluck rules suggest` works a rule out from a recording"
	switch c.Reason {
	case policy.Credentials, policy.Authorization, policy.Private:
		return `If everyone whom the site allows may get it from each other, put share = "authorised" in the host's rule.`
	case policy.NoValidator:
		return "If a URL's bytes never change there, put immutable = true in the host's rule."
	case Token:
		if len(c.Names) == 0 {
			return "Give the host a rule with a profile or a token-pattern; " + suggest + "."
		}
		return "Unless that chooses the file, put token-query = [" + quoted(c.Names) + "] in the host's rule; " + suggest + "."
	case Varies:
		return "If the bytes are the same for all, put ignore-vary = [" + quoted(c.Names) + "] in the host's rule."
	case policy.Never:
		return `To share it, take share = "never" out of the host's rule.`
	}
	return "No rule changes that. Only the site's owner can."
}

// Sent words the credentials that a request had.
func (last Request) Sent() string {
	var sent []string
	if len(last.Cookies) > 0 {
		sent = append(sent, List("cookie", last.Cookies))
	}
	if len(last.Fields) > 0 {
		sent = append(sent, List("header", last.Fields))
	}
	return cmp.Or(strings.Join(sent, " and "), "no named cookie or key")
}

// Outcome words what became of it.
func (last Request) Outcome() string {
	switch shared := (policy.Decision{Why: last.Decision}).Shared(); {
	case last.Checking && !shared:
		return "the origin is being asked whether it is public"
	case shared && last.Cause.Reason != "":
		return "stored, but in a way that other viewers are unlikely to share"
	}
	return policy.Explain(last.Decision)
}
