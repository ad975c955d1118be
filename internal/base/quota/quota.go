// Package quota bounds something that is held for a while, in all and for each address.
package quota

import (
	"net/netip"
	"sync"
)

// Quota is safe for concurrent use.
type Quota struct {
	limit, limitEach int

	mu    sync.Mutex
	total int
	held  map[netip.Addr]int
}

// New returns a Quota of which nothing is held.
func New(limit, limitEach int) *Quota {
	return &Quota{limit: limit, limitEach: limitEach, held: map[netip.Addr]int{}}
}

// Take reports whether source got one. A source that is shared by many clients may have more than one share.
func (q *Quota) Take(source netip.Addr, shared bool) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.total >= q.limit || q.held[source] >= q.limitEach && !shared {
		return false
	}
	q.total++
	q.held[source]++
	return true
}

// Release gives back what Take gave.
func (q *Quota) Release(source netip.Addr) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.total--
	q.held[source]--
	if q.held[source] == 0 {
		delete(q.held, source)
	}
}

// Held returns how many are taken.
func (q *Quota) Held() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.total
}
