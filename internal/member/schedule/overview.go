package schedule

import (
	"fmt"
	"time"
)

// pollsWithin is by when a gateway that is online and knows of lists has asked a new leader.
const pollsWithin = 3 * PollEvery

// Overview is how the lists stand. It has no tokens.
type Overview struct {
	Lists []ListStatus `json:"lists"`
	// Notices say what keeps gateways from fetching, and the fix.
	Notices []string `json:"notices"`
}

// ListStatus is one list of an Overview.
type ListStatus struct {
	Terms
	State State `json:"state"`
	// Opens is set while the list has work left and its window is closed.
	Opens time.Time   `json:"opens,omitzero"`
	URLs  []URLStatus `json:"urls"`
	// Unheard counts the gateways that are asking for lists, and have yet to report on this one.
	Unheard int `json:"unheard,omitempty"`
}

// URLStatus is one URL, without its tokens, and how it stands on each gateway that has said.
type URLStatus struct {
	URL      string          `json:"url"`
	Gateways []GatewayResult `json:"gateways"`
}

// GatewayResult is a Result, and the member id of the gateway that it is from.
type GatewayResult struct {
	Gateway string `json:"gateway"`
	Result
}

// Enrolled is a gateway as the rest of the leader knows it.
type Enrolled struct {
	ID, Address string
	Online      bool
}

func (e Enrolled) String() string {
	if e.Address == "" {
		return "Gateway " + e.ID
	}
	return fmt.Sprintf("Gateway %s (%s)", e.ID, e.Address)
}

// Overview describes the lists.
func (s *Scheduler) Overview(now time.Time, lists []List, enrolled []Enrolled) Overview {
	s.mu.Lock()
	defer s.mu.Unlock()
	overview := Overview{Lists: []ListStatus{}, Notices: []string{}}
	if len(enrolled) == 0 {
		overview.Notices = append(overview.Notices, "The campus has no gateway, so nothing is fetched: "+
			"run `potluck invite --role gateway`, and on a server `potluck run --join` with that invite.")
	}
	for _, e := range enrolled {
		if problem := s.problemOf(now, e); problem != "" {
			overview.Notices = append(overview.Notices, fmt.Sprintf("%s %s.", e, problem))
		}
	}
	for _, list := range lists {
		if list.Forgotten(now) {
			continue
		}
		overview.Lists = append(overview.Lists, s.statusOf(now, list, enrolled))
		if opens, _ := list.Window.Next(now); opens.IsZero() {
			overview.Notices = append(overview.Notices, fmt.Sprintf(
				"List %s waits, because the leading master does not know the zone %s: install tzdata there.", list.ID, list.Window.Zone))
		}
	}
	return overview
}

func (g *gateway) asking(now time.Time) bool { return g != nil && now.Sub(g.heard) <= turnLasts }

func (s *Scheduler) problemOf(now time.Time, e Enrolled) string {
	switch g := s.gateways[e.ID]; {
	case g.asking(now) && g.paused:
		return "is paused, and fetches nothing: run `potluck resume` there"
	case g.asking(now):
		return ""
	case now.Sub(s.started) < pollsWithin:
		return "has not been heard from yet"
	case e.Online && g == nil:
		return "is online but does not ask for lists, so it runs a release that cannot preload: upgrade it"
	}
	return "is not answering: start it, or if it is gone for good, run `potluck revoke " + e.ID + "`"
}

func (s *Scheduler) statusOf(now time.Time, list List, enrolled []Enrolled) ListStatus {
	status := ListStatus{Terms: list.Terms, State: Ended}
	for _, address := range list.URLs {
		status.URLs = append(status.URLs, URLStatus{URL: withoutTokens(address), Gateways: []GatewayResult{}})
	}
	if list.Ended(now) {
		return status
	}
	counts := map[State]int{}
	for _, e := range enrolled {
		g := s.gateways[e.ID]
		if g == nil {
			continue
		}
		if g.asking(now) && g.results[list.ID] == nil {
			status.Unheard++
		}
		for i, result := range g.results[list.ID] {
			if result.State == Running && !g.asking(now) {
				result.State = Waiting
			}
			counts[result.State]++
			status.URLs[i].Gateways = append(status.URLs[i].Gateways, GatewayResult{e.ID, result})
		}
	}
	switch {
	case counts[Running] > 0:
		status.State = Running
	case counts[Waiting] > 0 || len(counts) == 0 || status.Unheard > 0:
		status.State = Waiting
	case counts[Failed] > 0:
		status.State = Failed
	default:
		status.State = Done
	}
	if opens, _ := list.Window.Next(now); status.State == Waiting && opens.After(now) {
		status.Opens = opens
	}
	return status
}

// Count returns how many of the list's URLs are in a state on some gateway.
func (l ListStatus) Count(state State) (n int) {
	for _, u := range l.URLs {
		for _, g := range u.Gateways {
			if g.State == state {
				n++
				break
			}
		}
	}
	return n
}
