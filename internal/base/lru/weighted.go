package lru

import (
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// Weighted is a Map that is bounded by the sum of its values' weights. It is safe for concurrent use.
type Weighted[K comparable, V any] struct {
	mu           sync.Mutex
	items        *simplelru.LRU[K, V]
	weigh        func(V) int
	total, limit int
}

// NewWeighted returns a Weighted. A value's weight must not change while it is held.
func NewWeighted[K comparable, V any](limit int, weigh func(V) int) *Weighted[K, V] {
	w := &Weighted[K, V]{weigh: weigh, limit: limit}
	w.items, _ = simplelru.NewLRU(math.MaxInt, func(_ K, value V) { w.total -= weigh(value) }) // only a size below one fails
	return w
}

// Get returns the value for key.
func (w *Weighted[K, V]) Get(key K) (V, bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.items.Get(key)
}

// Update replaces the value for key, or the zero value, with what change makes of it.
// A value that weighs nothing, or more than the limit, is not kept.
func (w *Weighted[K, V]) Update(key K, change func(V) V) {
	w.mu.Lock()
	defer w.mu.Unlock()
	value, _ := w.items.Peek(key)
	w.items.Remove(key)
	value = change(value)
	if weight := w.weigh(value); weight > 0 && weight <= w.limit {
		w.items.Add(key, value)
		w.total += weight
	}
	for w.total > w.limit {
		w.items.RemoveOldest()
	}
}
