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

// excess says how many clients a parent should send away now, so that one that has returned fills slowly.
func (t *term) excess(p *parentRecord, now time.Time) int {
	total, least := 0, p.Clients
	for _, other := range t.parents {
		total += other.Clients
		if now.Sub(other.heard) <= cacheLease {
			least = min(least, other.Clients)
		}
	}
	mean := total / len(t.parents)
	if p.Clients <= mean || p.Clients <= least+least/4+shedSlack {
		return 0
	}
	return 1 + mean/100
}

// assign lists the parents for a member, and counts it towards the first at
// once, so that a crowd that asks together is spread out.
func (t *term) assign(member, avoid string) []ParentInfo {
	now := t.enter()
	defer t.mu.Unlock()
	parents := t.byLoad()
	// One that has missed its syncs is probably dead, though not yet declared so.
	doubt := func(p ParentInfo) int {
		if p.Address == avoid || now.Sub(t.parents[p.ID].heard) > cacheLease {
			return 1
		}
		return 0
	}
	slices.SortStableFunc(parents, func(a, b ParentInfo) int { return cmp.Compare(doubt(a), doubt(b)) })
	if len(parents) > 0 {
		t.assigned[member] = assignment{parent: parents[0].ID, at: now}
		t.parents[parents[0].ID].Clients++
	}
	return parents
}

func (t *term) byLoad() []ParentInfo {
	parents := make([]ParentInfo, 0, len(t.parents))
	for _, p := range t.parents {
		parents = append(parents, p.ParentInfo)
	}
	slices.SortFunc(parents, func(a, b ParentInfo) int {
		return cmp.Or(cmp.Compare(a.Clients, b.Clients), cmp.Compare(a.Address, b.Address))
	})
	return parents
}
