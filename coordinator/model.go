package coordinator

import "math/rand/v2"

// Model is a master's directory with no network and no clock, for simulation.
// It is not safe for concurrent use.
type Model struct {
	directory *directory
	awake     func(member string) bool
}

// NewModel returns an empty directory. awake stands for heartbeats, and seed makes its answers repeatable.
func NewModel(seed uint64, awake func(member string) bool) *Model {
	d := newDirectory()
	d.random = rand.New(rand.NewPCG(seed, 0)).IntN
	return &Model{d, awake}
}

// SetHeld records that a member does or does not hold a video.
func (m *Model) SetHeld(member string, video Key, held bool) {
	if held {
		m.directory.add(m.directory.member(member), video)
	} else {
		m.directory.remove(m.directory.member(member), video)
	}
}

// Lookup answers as Member.Lookup does.
func (m *Model) Lookup(member string, video Key, avoid []string) Found {
	request := lookupRequest{Avoid: avoid}
	request.Requester.ID = member
	candidates := m.directory.candidates(video, func(h *holder) bool { return m.awake(h.ID) && request.wants(h) })
	return Found{Holders: nearest(candidates, request.Requester), More: len(candidates) > maxNamed, Copies: len(candidates)}
}
