package coordinator

import (
	"cmp"
	"slices"
	"time"
)

const (
	// assignmentLife is how long a member counts towards a parent that it has yet to reach.
	assignmentLife = 2 * heartbeatEvery
	// shedSlack keeps a small campus from moving clients about for nothing.
	shedSlack = 8
)

type assignment struct {
	parent string
	at     time.Time
}

// clientsToShed says how many clients a parent should send away now, so that one that has returned fills slowly.
func (s *leaderState) clientsToShed(p *parentRecord, now time.Time) int {
	total, least := 0, p.Clients
	for _, other := range s.parents {
		total += other.Clients
		if now.Sub(other.heard) <= cacheLease {
			least = min(least, other.Clients)
		}
	}
	mean := total / len(s.parents)
	if p.Clients <= mean || p.Clients <= least+least/4+shedSlack {
		return 0
	}
	return 1 + mean/100
}

// assign lists the parents for a member, and counts it towards the first at
// once, so that a crowd that asks together is spread out.
func (s *leaderState) assign(member, avoid string) []ParentInfo {
	now := s.lockAndSweep()
	defer s.mu.Unlock()
	parents := s.byLoad()
	// One that has missed its syncs is probably dead, though not yet declared so.
	doubt := func(p ParentInfo) int {
		if p.Address == avoid || now.Sub(s.parents[p.ID].heard) > cacheLease {
			return 1
		}
		return 0
	}
	slices.SortStableFunc(parents, func(a, b ParentInfo) int { return cmp.Compare(doubt(a), doubt(b)) })
	if len(parents) > 0 {
		s.assigned[member] = assignment{parent: parents[0].ID, at: now}
		s.parents[parents[0].ID].Clients++
	}
	return parents
}

func (s *leaderState) byLoad() []ParentInfo {
	parents := make([]ParentInfo, 0, len(s.parents))
	for _, p := range s.parents {
		parents = append(parents, p.ParentInfo)
	}
	slices.SortFunc(parents, func(a, b ParentInfo) int {
		return cmp.Or(cmp.Compare(a.Clients, b.Clients), cmp.Compare(a.Address, b.Address))
	})
	return parents
}
