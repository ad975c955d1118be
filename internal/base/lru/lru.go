// Package lru is a bounded map that forgets what was used least lately.
package lru

import (
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// Map is safe for concurrent use.
type Map[K comparable, V any] struct {
	mu    sync.Mutex
	items *simplelru.LRU[K, V]
}

// New returns a Map of at most size entries, which must be positive.
func New[K comparable, V any](size int) *Map[K, V] {
	items, err := simplelru.NewLRU[K, V](size, nil)
	if err != nil {
		panic(err)
	}
	return &Map[K, V]{items: items}
}

// Get returns the value for key.
func (m *Map[K, V]) Get(key K) (V, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.items.Get(key)
}

// Ensure returns the value for key, which create makes if there is none.
func (m *Map[K, V]) Ensure(key K, create func() V) V {
	m.mu.Lock()
	defer m.mu.Unlock()
	value, ok := m.items.Get(key)
	if !ok {
		value = create()
		m.items.Add(key, value)
	}
	return value
}

// Set gives key a value.
func (m *Map[K, V]) Set(key K, value V) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.items.Add(key, value)
}

// Delete forgets key.
func (m *Map[K, V]) Delete(key K) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.items.Remove(key)
}

// Update replaces the value for key, or the zero value, with what change makes of it.
func (m *Map[K, V]) Update(key K, change func(V) V) {
	m.mu.Lock()
	defer m.mu.Unlock()
	value, _ := m.items.Get(key)
	m.items.Add(key, change(value))
}

// Snapshot returns a copy of the entries. It does not count as a use of them.
func (m *Map[K, V]) Snapshot() map[K]V {
	m.mu.Lock()
	defer m.mu.Unlock()
	entries := make(map[K]V, m.items.Len())
	for _, key := range m.items.Keys() {
		entries[key], _ = m.items.Peek(key)
	}
	return entries
}
