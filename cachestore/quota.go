package cachestore

// SetMaxSize changes the quota, and evicts until the store fits it or only pinned and open videos are left.
func (s *Store) SetMaxSize(size int64) {
	s.mu.Lock()
	s.options.MaxSize = size
	s.mu.Unlock()
	_ = s.reserve(0, true) // what cannot go now goes with a later write
}

// Room returns the bytes that the disk can take before its free space falls to the floor.
func (s *Store) Room() int64 { return s.freeAboveFloor() }
