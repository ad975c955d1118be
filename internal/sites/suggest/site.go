package suggest

import (
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/hostrule"
)

// site is a host with its mirrors, and the rule that is being made for it.
type site struct {
	hosts            []string
	media, manifests []*request
	pairs            []pair
	secrets          secrets

	attempts map[string]bool
	rule     configs.HostRule
	reasons  []Reason
	// cookiesUnknown says that the advice would be surer with the cookies that a recording hides.
	cookiesUnknown bool
}

// advise fills in the rule.
func (s *site) advise() {
	s.useProfile()
	if len(s.media) == 0 {
		s.explain("host", "It serves manifests, from which Potluck learns a stream's segments.")
		return
	}
	s.findPathPatterns()
	s.findQueryTokens()
	s.findPathTokens()
	s.findFileNameTokens()
	s.adviseVary()
	s.adviseImmutable()
	s.adviseShare()
	s.noteDoubts()
	s.noteUnseenMirrors()
	s.explainHost()
}

func (s *site) explainHost() {
	text := "It serves the media."
	if slices.ContainsFunc(s.media, func(q *request) bool { return hostrule.Rules{}.Name(q.URL).Tokens != "" }) {
		text += " Its links have a standard signature, which Potluck knows."
	}
	if !slices.ContainsFunc(s.reasons, func(r Reason) bool { return r.Key != "" }) {
		text += " No rule is needed: this only lists the host."
	}
	s.explain("host", text)
}

// noteDoubts says what a second recording would settle, or what two have failed to.
func (s *site) noteDoubts() {
	rules := compile(s.rule)
	compared := slices.DeleteFunc(slices.Clone(s.pairs), func(p pair) bool { return !p.twoPeople() })
	merged := func(p pair) bool { return rules.Resource(p.a.URL) == rules.Resource(p.b.URL) }
	switch {
	case slices.ContainsFunc(compared, merged):
		return
	case len(compared) > 0:
		s.note("Two people got the same file under URLs that this rule leaves different, so it may not be shared. " +
			"`potluck explain URL` shows the cache key of each.")
		return
	case slices.ContainsFunc(s.media, func(q *request) bool { return q.by != s.media[0].by }):
		s.note("The recordings have no file in common here, so they could not be compared. Play the same part at the same quality in each.")
	}
	if doubtful := s.doubtfulParts(); s.rule.Profile == "" && len(doubtful) > 0 {
		s.note("Left as they are, since they may name the file and not the viewer: " + strings.Join(doubtful, ", ") + "." + askAnother)
	}
}

const askAnother = " To find out, add another person's recording of the same lecture."

// noteUnseenMirrors holds for two people too, who may have been sent to one node by chance.
func (s *site) noteUnseenMirrors() {
	if s.rule.Profile == "" && len(s.hosts) == 1 && isNode(s.hosts[0]) && s.media[0].by.redirected.has(s.hosts[0]) {
		s.note("A redirect led to this numbered host, so other viewers may be sent to its mirrors." + askAnother)
	}
}

func (s *site) explain(key, text string) {
	reason := Reason{Host: s.rule.Host, Key: key, Text: text}
	if !slices.Contains(s.reasons, reason) {
		s.reasons = append(s.reasons, reason)
	}
}

func (s *site) note(text string) { s.explain("", text) }

// compile returns no rules for one that a config would refuse.
func compile(rule configs.HostRule) hostrule.Rules {
	var set hostrule.Set
	if set.Replace(configs.HostRules{rule}) != nil {
		return nil
	}
	return set.Current()
}

// inForce returns the rule so far, with what its profile adds.
func (s *site) inForce() hostrule.Rule { return compile(s.rule).For(s.hosts[0]) }
