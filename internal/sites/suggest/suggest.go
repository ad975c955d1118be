// Package suggest works out host rules from browsers' recordings of a lecture. It asks no server.
//
// Recordings hold tokens, cookies and text that anyone may have written. All that a Suggestion takes from them is
// host names, and such names of parameters, headers, cookies and folders as secrets.canPrint allows.
package suggest

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/media/mediatype"
)

// MaxRecordings is how many are compared at once.
const MaxRecordings = 8

// Suggestion is what to list and what to paste.
type Suggestion struct {
	Hosts []string `json:"hosts"`
	// Rules has one for each site. Where none is needed it has only the host, and so lists it.
	Rules   configs.HostRules `json:"rules"`
	Reasons []Reason          `json:"reasons"`
	// Notes are about the recordings as a whole.
	Notes []string `json:"notes"`
}

// Reason explains one line of a rule or, with no Key, says something more of the host.
type Reason struct {
	Host string `json:"host"`
	Key  string `json:"key,omitempty"`
	Text string `json:"text"`
	// Undecided marks a line that is left out of the rule, because the recordings cannot show whether it is needed.
	Undecided bool `json:"undecided,omitempty"`
}

const (
	youTubeNote    = "YouTube needs no listing and no rule, so its hosts are left out."
	unfinishedNote = "Chromium does not save a download that is still running: skip far ahead in the lecture once, and then save."
	sanitisedNote  = "Chromium leaves cookies and Authorization out of a HAR, unless you tick " +
		`"Allow to generate HAR with sensitive data" in the developer tools' settings and choose "Export HAR (with sensitive data)". ` +
		"Firefox always saves them."
)

// From compares recordings, each of which it takes to be another person's.
func From(recordings ...*Recording) (Suggestion, error) {
	s := Suggestion{Hosts: []string{}, Rules: configs.HostRules{}, Reasons: []Reason{}, Notes: notesOn(recordings)}
	sites := sitesIn(recordings)
	if !slices.ContainsFunc(sites, func(s *site) bool { return len(s.media) > 0 }) {
		if slices.ContainsFunc(recordings, func(r *Recording) bool { return r.youTube }) {
			return s, nil
		}
		return s, noMedia(recordings, len(sites) > 0, s.Notes)
	}
	for _, site := range sites {
		site.dropUnshareable()
	}
	anyShareable := slices.ContainsFunc(sites, func(s *site) bool { return len(s.media) > 0 })
	for _, site := range sites {
		if len(site.media) > 0 || anyShareable && len(site.manifests) > 0 {
			site.advise()
			s.Rules = append(s.Rules, site.rule)
		}
		s.Reasons = append(s.Reasons, site.reasons...)
	}
	s.Hosts = append(s.Hosts, s.Rules.Hosts()...)
	if slices.ContainsFunc(sites, func(s *site) bool { return s.cookiesUnknown }) {
		s.Notes = append(s.Notes, sanitisedNote)
	}
	return s, nil
}

func notesOn(recordings []*Recording) []string {
	notes := []string{}
	add := func(note string) {
		if !slices.Contains(notes, note) {
			notes = append(notes, note)
		}
	}
	for i, r := range recordings {
		if r.truncated {
			add(fmt.Sprintf("Recording %d ends early, so only its start was read.", i+1))
		}
		if len(recordings) > 1 && !slices.ContainsFunc(r.requests, func(q *request) bool { return q.kind == mediatype.Media }) {
			add(fmt.Sprintf("Recording %d has no media, so it adds nothing to the comparison.", i+1))
		}
		if r.overflowed {
			add(fmt.Sprintf("Recording %d has more media than is compared, so only its first requests count.", i+1))
		}
		if r.youTube {
			add(youTubeNote)
		}
		if r.advertising {
			add("Media from advertisers and trackers is left out.")
		}
		if r.posted {
			add("Media that the player asks for with POST is left out, since only a GET can be cached.")
		}
	}
	return notes
}

func noMedia(recordings []*Recording, sawManifest bool, notes []string) error {
	entries, failed := 0, 0
	for _, r := range recordings {
		entries += r.entries
		failed += r.failed
	}
	lines := []string{fmt.Sprintf("there is no audio or video among the requests (%d in all).", entries)}
	switch {
	case failed > 0:
		lines = append(lines, fmt.Sprintf("Requests for media failed or were refused (%d): record again once the lecture plays.", failed))
	case sawManifest:
		lines = append(lines, "There is a manifest, but none of its segments: play the lecture for half a minute before you save.")
	default:
		lines = append(lines, "Open the Network panel first, clear its filter, then reload the page and play for half a minute.")
	}
	if slices.ContainsFunc(recordings, func(r *Recording) bool { return r.chromium }) {
		lines = append(lines, unfinishedNote)
	}
	return errors.New(strings.Join(append(lines, notes...), "\n"))
}
