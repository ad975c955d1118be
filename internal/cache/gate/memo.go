package gate

import "sync"

// Memo remembers the key of one version, or that it could not be had, so that the origin is asked once at most.
// The zero value is ready.
type Memo struct {
	mu      sync.Mutex
	version string
	key     Key
}

// Set records a key, which need not be valid.
func (m *Memo) Set(version string, key Key) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.version, m.key = version, key
}

// Get returns what Set was last given, if that was for this version.
func (m *Memo) Get(version string) (_ Key, tried bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.version != version {
		return Key{}, false
	}
	return m.key, true
}
