package suggest

import (
	"fmt"
	"slices"

	"github.com/potluck-cache/potluck/configs"
)

// mirroredProfile returns the profile that has a host as one of its mirrors, if there is one.
func mirroredProfile(host string) (configs.Profile, bool) {
	for _, p := range configs.Profiles() {
		if len(p.Rule.Mirrors) > 0 && p.Covers(host) {
			return p, true
		}
	}
	return configs.Profile{}, false
}

// useProfile starts the rule from a profile that knows the host or, failing that, the shape of its URLs.
func (s *site) useProfile() {
	requests := s.media
	if len(requests) == 0 {
		requests = s.manifests
	}
	for _, p := range configs.Profiles() {
		if !p.Covers(s.hosts[0]) {
			continue
		}
		why := "This is a host of " + p.Title + "."
		if len(p.Hosts) > 1 {
			why = fmt.Sprintf("This is one of the %d hosts of %s. With no host line, the profile covers them all.", len(p.Hosts), p.Title)
		}
		if s.tryProfile(p, why) {
			return
		}
	}
	for _, p := range configs.Profiles() {
		recognised := slices.ContainsFunc(requests, func(q *request) bool { return p.Recognises(q.URL) })
		if recognised && s.tryProfile(p, "The URLs are like those of "+p.Title+".") {
			return
		}
	}
}

// tryProfile takes a profile unless the recordings show that it would give different files one name.
func (s *site) tryProfile(p configs.Profile, why string) bool {
	profiled := s.rule
	profiled.Profile = p.Name
	if clashes(compile(profiled), s.media) > clashes(compile(s.rule), s.media) {
		return false
	}
	s.rule = profiled
	s.explain("profile", why+" The profile was tested against "+p.Tested+".")
	return true
}
