package hostrule

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/web/hostmatch"
)

// suspendFor ends a suspension that a lying member caused. A rule that is too wide is soon caught again.
const suspendFor = 24 * time.Hour

// maxSuspendedHosts bounds the hosts with no rule that are suspended at once. The oldest makes room.
const maxSuspendedHosts = 256

// Set holds the host rules in force. One that has given a single name to different bytes is suspended: it merges no URLs.
type Set struct {
	current atomic.Pointer[Rules]

	mu        sync.Mutex
	written   Rules
	suspended map[string]*time.Timer // by the rule's text, so that mending it ends the suspension
	unruled   []*suspendedHost       // oldest first
}

// suspendedHost has no rule, and its standard signatures are taken for part of the file's name.
type suspendedHost struct {
	host string
	end  *time.Timer
}

// Current returns the rules in force.
func (s *Set) Current() Rules {
	if current := s.current.Load(); current != nil {
		return *current
	}
	return nil
}

// Replace sets the rules. For a host, the first list that names it counts.
func (s *Set) Replace(lists ...configs.HostRules) error {
	var written Rules
	for _, list := range lists {
		compiled, err := Compile(list)
		if err != nil {
			return err
		}
		written = append(written, compiled...)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.written = written
	maps.DeleteFunc(s.suspended, func(text string, end *time.Timer) bool {
		return !slices.ContainsFunc(written, func(r Rule) bool { return r.text == text }) && end.Stop()
	})
	s.resumeHosts(func(h *suspendedHost) bool { return written.For(h.host).Hosts != nil })
	s.publish()
	return nil
}

// Suspend stops a rule from merging URLs, and reports false if it was suspended already.
func (s *Set) Suspend(r Rule) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.suspend(r)
}

// SuspendFor suspends a host's rule or, if it has none, the standard signatures on that host.
// It reports false if they were suspended already.
func (s *Set) SuspendFor(host string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if r := s.written.For(host); r.Hosts != nil {
		return s.suspend(r)
	}
	added := &suspendedHost{host: hostmatch.Host(host)}
	if slices.ContainsFunc(s.unruled, func(h *suspendedHost) bool { return h.host == added.host }) {
		return false
	}
	if len(s.unruled) == maxSuspendedHosts {
		oldest := s.unruled[0]
		s.resumeHosts(func(h *suspendedHost) bool { return h == oldest })
	}
	added.end = time.AfterFunc(suspendFor, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.resumeHosts(func(h *suspendedHost) bool { return h == added })
		s.publish()
	})
	s.unruled = append(s.unruled, added)
	s.publish()
	return true
}

// resumeHosts needs mu.
func (s *Set) resumeHosts(chosen func(*suspendedHost) bool) {
	s.unruled = slices.DeleteFunc(s.unruled, func(h *suspendedHost) bool {
		if !chosen(h) {
			return false
		}
		h.end.Stop()
		return true
	})
}

// suspend needs mu.
func (s *Set) suspend(r Rule) bool {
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
func (s *Set) publish() {
	inForce := slices.Clone(s.written)
	for i, r := range inForce {
		if s.suspended[r.text] != nil {
			inForce[i] = Rule{text: r.text, Hosts: r.Hosts, Lifetime: r.Lifetime, Suspended: true}
			if r.Share == configs.ShareNever {
				inForce[i].Share = r.Share
			}
		}
	}
	for _, h := range s.unruled {
		inForce = append(inForce, Rule{Hosts: hostmatch.Set{hostmatch.Pattern(h.host)}, Suspended: true})
	}
	s.current.Store(&inForce)
}

// SuspendedHosts returns the first host of each suspended rule, and each suspended host that has no rule.
func (s *Set) SuspendedHosts() (hosts []string) {
	for _, r := range s.Current() {
		if r.Suspended {
			hosts = append(hosts, string(r.Hosts[0]))
		}
	}
	return hosts
}
