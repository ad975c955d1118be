package httpcache

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// suspendFor ends a suspension that a lying member caused. A rule that is too wide is soon caught again.
const suspendFor = 24 * time.Hour

// ruleSet holds the host rules in force. One that has given a single name to different bytes is suspended: it merges no URLs.
type ruleSet struct {
	current atomic.Pointer[rules]

	mu        sync.Mutex
	written   rules
	suspended map[string]*time.Timer // by the rule's text, so that mending it ends the suspension
}

func (s *ruleSet) set(written rules) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.written = written
	maps.DeleteFunc(s.suspended, func(text string, end *time.Timer) bool {
		return !slices.ContainsFunc(written, func(r rule) bool { return r.text == text }) && end.Stop()
	})
	s.publish()
}

// suspend reports whether that is news.
func (s *ruleSet) suspend(r rule) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.suspended[r.text] != nil {
		return false
	}
	if s.suspended == nil {
		s.suspended = map[string]*time.Timer{}
	}
	s.suspended[r.text] = time.AfterFunc(suspendFor, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.suspended, r.text)
		s.publish()
	})
	s.publish()
	return true
}

// publish needs mu.
func (s *ruleSet) publish() {
	inForce := slices.Clone(s.written)
	for i, r := range inForce {
		if s.suspended[r.text] != nil {
			inForce[i] = rule{text: r.text, hosts: r.hosts, lifetime: r.lifetime, suspended: true}
		}
	}
	s.current.Store(&inForce)
}

// SuspendedRules returns the hosts whose rules have given one name to different bytes.
func (h *Handler) SuspendedRules() (hosts []string) {
	for _, r := range *h.rules.current.Load() {
		if r.suspended {
			hosts = append(hosts, string(r.hosts[0]))
		}
	}
	return hosts
}

// suspendRule may be called after the exchange has ended.
func (x *exchange) suspendRule() {
	if x.Handler.rules.suspend(x.rule) {
		x.relay.Log.Warn("a host rule gave one name to different bytes, so it is set aside", "host", x.rule.hosts[0])
	}
}
