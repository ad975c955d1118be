package schedule

import (
	"crypto/rand"
	"slices"
	"strings"
	"sync"
	"time"
)

// One gateway at a time has a list's turn. So the rate holds for the list as a
// whole, and a gateway whose turn comes later finds the bytes on the one before.

const (
	// PollEvery is how often a gateway asks.
	PollEvery = time.Second
	// turnLasts is how long a gateway goes on without hearing from the leader.
	turnLasts = 10 * time.Second
	// handOver lets a gateway stop, and the directory hear what it holds, before the next starts.
	handOver = 2 * time.Second
	// MaxProblemBytes bounds a Result's Problem.
	MaxProblemBytes = 500
)

// State is how far a URL or a list has come.
type State string

// The states. Only a list is Ended.
const (
	Waiting State = "waiting"
	Running State = "running"
	Done    State = "done"
	Failed  State = "failed"
	Ended   State = "ended"
)

// Result is how one URL stands on one gateway.
type Result struct {
	State State `json:"state"`
	// Bytes of Total are held. For a stream, Total is an estimate until it is Done.
	Bytes      int64 `json:"bytes,omitempty"`
	Total      int64 `json:"total,omitempty"`
	FromOrigin int64 `json:"from_origin,omitempty"`
	FromPeers  int64 `json:"from_peers,omitempty"`
	// Problem gives the cause and the fix. A URL that is Done may have one too.
	Problem string `json:"problem,omitempty"`
}

// Poll is a gateway's question to the leader.
type Poll struct {
	// Known is the Version of the lists that it has.
	Known string `json:"known,omitempty"`
	// Wants names the lists that it has work on, and Running those of them whose turn it has.
	Wants   []string `json:"wants,omitempty"`
	Running []string `json:"running,omitempty"`
	// Results are by list, in the order of its URLs. They are left out if the leader of Epoch has them.
	Results map[string][]Result `json:"results,omitzero"`
	Epoch   string              `json:"epoch,omitempty"`
	Paused  bool                `json:"paused,omitempty"`
}

// Answer is the leader's.
type Answer struct {
	// Epoch is empty if the leader lacks the gateway's results.
	Epoch   string `json:"epoch,omitempty"`
	Version string `json:"version"`
	// Lists are all that have not ended. They are sent only if Version is not the one that was Known.
	Lists []List `json:"lists,omitempty"`
	// TurnsMs says, by list, for how long from its asking the gateway may fetch.
	TurnsMs map[string]int64 `json:"turns_ms,omitempty"`
}

// Scheduler is a leader's soft state about lists. It is safe for concurrent use.
type Scheduler struct {
	epoch   string
	started time.Time

	mu       sync.Mutex
	turns    map[string]turn     // by list
	gateways map[string]*gateway // by member
}

type turn struct {
	gateway string // empty during a hand-over
	free    time.Time
}

type gateway struct {
	heard   time.Time
	paused  bool
	results map[string][]Result
}

// NewScheduler returns the Scheduler of a master that has just begun to lead.
func NewScheduler(now time.Time) *Scheduler {
	return &Scheduler{epoch: rand.Text(), started: now, turns: map[string]turn{}, gateways: map[string]*gateway{}}
}

// Answer takes a gateway's poll. enrolled returns every gateway that may have had a turn from an earlier leader.
func (s *Scheduler) Answer(now time.Time, from string, poll Poll, lists []List, enrolled func() []string) Answer {
	s.mu.Lock()
	defer s.mu.Unlock()
	lists = slices.DeleteFunc(slices.Clone(lists), func(l List) bool { return l.Ended(now) })
	answer := Answer{Version: "lists", TurnsMs: map[string]int64{}}
	if s.record(now, from, poll, lists) {
		answer.Epoch = s.epoch
	}
	unheard := func(id string) bool { return s.gateways[id] == nil }
	othersMayRun := len(poll.Wants) > 0 && now.Sub(s.started) < turnLasts+handOver && slices.ContainsFunc(enrolled(), unheard)
	turns := map[string]turn{}
	for _, list := range lists {
		answer.Version += " " + list.ID
		t := s.turns[list.ID]
		opens, closes := list.Window.Next(now)
		wants := slices.Contains(poll.Wants, list.ID) && opens.Equal(now)
		mayStart := !now.Before(t.free) && (!othersMayRun || slices.Contains(poll.Running, list.ID))
		switch {
		case wants && (t.gateway == from || mayStart):
			t = turn{from, now.Add(turnLasts + handOver)}
			answer.TurnsMs[list.ID] = min(turnLasts, closes.Sub(now)).Milliseconds()
		case t.gateway == from:
			t = turn{free: now.Add(handOver)}
		}
		turns[list.ID] = t
	}
	s.turns = turns
	if answer.Version != poll.Known {
		answer.Lists = lists
	}
	return answer
}

// record keeps no more than the lists have room for, and reports whether it has the gateway's results.
func (s *Scheduler) record(now time.Time, from string, poll Poll, lists []List) bool {
	g := s.gateways[from]
	if g == nil {
		g = &gateway{}
		s.gateways[from] = g
	}
	g.heard = now
	g.paused = poll.Paused
	if poll.Results == nil {
		return poll.Epoch == s.epoch
	}
	g.results = map[string][]Result{}
	for _, list := range lists {
		if results := slices.Clone(poll.Results[list.ID]); len(results) == len(list.URLs) {
			for i, r := range results {
				results[i].Problem = strings.Clone(strings.ToValidUTF8(r.Problem[:min(len(r.Problem), MaxProblemBytes)], ""))
			}
			g.results[list.ID] = results
		}
	}
	return true
}
