package peer

import (
	"sync"
	"time"
)

const (
	// A peer that fails is skipped for firstSkip, and twice as long each time after.
	// One that can never be reached, as under Wi-Fi client isolation, soon costs almost nothing.
	firstSkip = 5 * time.Second
	lastSkip  = 30 * time.Minute
	// shunFor applies to a peer that sent bad bytes. Later good behaviour does not shorten it.
	shunFor    = time.Hour
	maxRecords = 4096
)

// health remembers which peers have failed.
type health struct {
	mu      sync.Mutex
	records map[string]record
}

type record struct {
	skip    time.Duration
	until   time.Time
	shunned bool
}

func (h *health) skipped(id string) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return time.Now().Before(h.records[id].until)
}

func (h *health) shunned(id string) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.records[id].shunned && time.Now().Before(h.records[id].until)
}

func (h *health) failed(id string, lied bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	now, r := time.Now(), h.records[id]
	switch {
	case lied:
		r = record{skip: lastSkip, until: now.Add(shunFor), shunned: true}
	case now.Before(r.until):
		return // several requests that were in flight together are one failure
	default:
		r.skip = min(max(2*r.skip, firstSkip), lastSkip)
		r.until, r.shunned = now.Add(r.skip), false
	}
	if h.records == nil {
		h.records = map[string]record{}
	}
	for other := range h.records {
		if len(h.records) < maxRecords {
			break
		}
		delete(h.records, other)
	}
	h.records[id] = r
}

// answered lifts the skip from a peer that was only slow. If it goes on to
// fail again it is skipped for longer; only a whole transfer clears that.
func (h *health) answered(id string, transferred bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch r, known := h.records[id]; {
	case !known || r.shunned:
	case transferred:
		delete(h.records, id)
	default:
		h.records[id] = record{skip: r.skip}
	}
}
