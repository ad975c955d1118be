package suggest

import (
	"net/http"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

// dropUnshareable leaves only the media that some rule could share, and says why the rest cannot be.
func (s *site) dropUnshareable() {
	var causes []string
	s.media = slices.DeleteFunc(s.media, func(q *request) bool {
		cause := whyNever(q)
		if cause != "" && !slices.Contains(causes, cause) {
			causes = append(causes, cause)
		}
		return cause != ""
	})
	s.pairs = slices.DeleteFunc(s.pairs, func(p pair) bool { return whyNever(p.a)+whyNever(p.b) != "" })
	what := "Its media"
	if len(s.media) > 0 {
		what = "Some of its media"
	}
	for _, cause := range causes {
		s.note(what + " cannot be shared, whatever the rule: the origin " + cause + ". Only the site's owner can change that.")
	}
}

func whyNever(q *request) string {
	said := rfc9111.CacheControl(q.Response)
	switch {
	case said.Has("no-store") && !said.Has("must-understand"):
		return "marks it no-store"
	case slices.Contains(rfc9111.Vary(q.Response), "*"):
		return "says Vary: *"
	case q.compressed():
		return "compresses it"
	}
	return ""
}

var (
	// notIgnored are the fields that the cache deals with by itself, or that are a matter for share.
	notIgnored = []string{
		"origin", "accept-encoding", "access-control-request-headers", "access-control-request-method", "cookie", "authorization",
	}
	// aboutBrowser are the fields that say who asks and from where. A language or a custom field may well choose the bytes.
	aboutBrowser = []string{"user-agent", "referer", "accept", "dnt"}
)

const maxIgnored = 16

func (s *site) adviseVary() {
	ignored := s.inForce().IgnoreVary
	for _, q := range s.media {
		for _, name := range rfc9111.Vary(q.Response) {
			settled := slices.Contains(notIgnored, name) || slices.Contains(ignored, name)
			if settled || len(ignored) == maxIgnored || !s.secrets.canPrint(name) {
				continue
			}
			ignored = append(slices.Clip(ignored), name)
			s.adviseField(http.CanonicalHeaderKey(name))
		}
	}
}

func (s *site) adviseField(name string) {
	differs := func(a, b *request) bool { return a.Request.Get(name) != b.Request.Get(name) }
	lower := strings.ToLower(name)
	var why string
	switch {
	case s.sameNameDiffers(differs):
		s.note("The origin sends other bytes for another " + name + ", so only viewers who send the same one share.")
		return
	case slices.ContainsFunc(s.pairs, func(p pair) bool { return differs(p.a, p.b) }):
		why = "yet sent the same file for different values of it."
	case slices.Contains(aboutBrowser, lower), strings.HasPrefix(lower, "sec-"):
		why = "which differs between browsers or pages and seldom changes a video."
	default:
		s.note("The origin lists " + name + " in Vary, so only viewers who send the same one share. " +
			"Use ignore-vary if it changes no bytes.")
		return
	}
	s.rule.IgnoreVary = append(s.rule.IgnoreVary, name)
	s.explain("ignore-vary", "The origin lists "+name+" in Vary, "+why)
}

// sameNameDiffers reports whether the rule gives one name to different files, whose requests meet a condition.
func (s *site) sameNameDiffers(condition func(a, b *request) bool) bool {
	rules := compile(s.rule)
	first := map[string]*request{}
	for _, q := range s.media {
		resource := rules.Resource(q.URL)
		if earlier := first[resource]; earlier == nil {
			first[resource] = q
		} else if differ(earlier, q) && condition(earlier, q) {
			return true
		}
	}
	return false
}

func (s *site) adviseImmutable() {
	unvalidated := func(q *request) bool {
		// A 304 need not repeat the validators. A segment's date counts at once, and the browser may not have saved its manifest.
		return q.Status != http.StatusNotModified && rfc9111.StrongValidator(q.Response, q.listed || len(s.manifests) > 0) == ""
	}
	const cause = "The media has no strong ETag or Last-Modified"
	switch {
	case s.inForce().Immutable, !slices.ContainsFunc(s.media, unvalidated):
	case s.sameNameDiffers(func(a, b *request) bool { return true }):
		s.note(cause + ", and one URL gave different bytes. Its versions cannot be told apart, so it cannot be shared.")
	default:
		s.rule.Immutable = true
		s.explain("immutable", cause+", so it is shared only if a URL's bytes never change. "+
			"Remove this if the site replaces files in place.")
	}
}
