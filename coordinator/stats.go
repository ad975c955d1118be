package coordinator

import (
	"maps"

	"github.com/potluck-cache/potluck/internal/base/tally"
)

// maxTrafficReport bounds what one heartbeat may add, so that a member cannot overflow the sums.
const maxTrafficReport = 1 << 40

// Traffic counts the cacheable bytes that viewers were given, by source. Parents
// add up their clients' reports and pass on only the sum.
type Traffic struct {
	Disk   int64 `json:"disk"`
	Peer   int64 `json:"peer"`
	Origin int64 `json:"origin"`
}

func (t Traffic) plus(other Traffic) Traffic {
	return Traffic{t.Disk + other.Disk, t.Peer + other.Peer, t.Origin + other.Origin}
}

func (t Traffic) plausible() Traffic {
	bound := func(n int64) int64 { return min(max(n, 0), maxTrafficReport) }
	return Traffic{bound(t.Disk), bound(t.Peer), bound(t.Origin)}
}

// newTraffic returns what has been served since the last call. A lost report is
// not sent again, so the campus's totals are close and not exact.
func (m *Member) newTraffic() Traffic {
	if m.options.Served == nil {
		return Traffic{}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	now, before := m.options.Served(), m.reported
	m.reported = now
	if m.options.Private {
		return Traffic{}
	}
	return Traffic{now.Disk - before.Disk, now.Peer - before.Peer, now.Origin - before.Origin}
}

// newCounts is newTraffic for the named counts.
func (m *Member) newCounts() map[string]int64 {
	if m.options.Counts == nil {
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	before := m.counted
	m.counted = maps.Clone(m.options.Counts())
	if m.options.Private {
		return nil
	}
	var risen tally.Tally
	for name, count := range m.counted {
		risen.Add(name, count-before[name])
	}
	return risen.Take()
}

// addReported ignores a report with more names than an honest member has.
func addReported(to *tally.Tally, counts map[string]int64) {
	if len(counts) > tally.MaxNames {
		return
	}
	for name, count := range counts {
		to.Add(name, min(count, maxTrafficReport))
	}
}

// Peers counts the other clients and gateways that are online, as the parent last said.
func (m *Member) Peers() int {
	if !m.Online() {
		return 0
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return max(m.online-1, 0)
}
