// Package tally keeps named counts whose names come from outside, within fixed limits.
package tally

import (
	"math"
	"regexp"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// MaxNames bounds a Tally. Past it, the count that has stood still longest is forgotten.
const MaxNames = 256

// validName is safe in a page, a terminal and a metric's label.
var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9 /._-]{0,95}$`)

// Tally is safe for concurrent use. Its zero value is empty.
type Tally struct {
	mu     sync.Mutex
	counts *simplelru.LRU[string, int64]
}

// Add raises a count. It ignores an amount that is not positive, and a name that is not short plain text.
func (t *Tally) Add(name string, n int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.counts == nil {
		t.counts, _ = simplelru.NewLRU[string, int64](MaxNames, nil) // only a size below 1 fails
	}
	if count, known := t.counts.Peek(name); n > 0 && (known || validName.MatchString(name)) {
		t.counts.Add(name, count+min(n, math.MaxInt64-count))
	}
}

// Counts returns a copy of the counts, which is nil if there are none.
func (t *Tally) Counts() map[string]int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.copy()
}

// Take returns the counts and empties the Tally.
func (t *Tally) Take() map[string]int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	counts := t.copy()
	t.counts = nil
	return counts
}

func (t *Tally) copy() map[string]int64 {
	if t.counts == nil || t.counts.Len() == 0 {
		return nil
	}
	counts := make(map[string]int64, t.counts.Len())
	for _, name := range t.counts.Keys() {
		counts[name], _ = t.counts.Peek(name)
	}
	return counts
}
