package cachestore

import (
	"fmt"
	"math"

	"github.com/potluck-cache/potluck/internal/cache/eviction"
)

// requeue gives a video its place in line for eviction, or none. Store.mu is held.
func (s *Store) requeue(v *video) {
	if v.opened > 0 || v.record.Pinned || v.removal != nil {
		s.evictable.Remove(&v.handle)
		return
	}
	s.evictable.Place(v, &v.handle, eviction.Use{Bytes: v.record.Bytes, Reused: v.record.Reused, Last: v.record.LastUsed, Copies: v.copies})
}

// NextToEvict returns up to n shared videos from near the front of the eviction
// queue, so that the caller can ask the campus about them and call SetCopies.
func (s *Store) NextToEvict(n int) (ids []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, v := range s.evictable.Front(n) {
		if v.offered {
			ids = append(ids, v.id)
		}
	}
	return ids
}

// SetCopies tells eviction how many other members hold a video.
func (s *Store) SetCopies(id string, copies int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if v := s.videos[id]; v != nil {
		v.copies = copies
		s.propagate(v)
	}
}

// reserve counts n more bytes as used, evicting for them if need be and allowed.
func (s *Store) reserve(n int64, mayEvict bool) error {
	err := s.checkMounted()
	if err == nil && s.index.usesFallback() {
		err = s.index.writable()
	}
	if err != nil {
		s.recordError(err)
		return ErrFull
	}
	for {
		shortOnDisk := n - s.freeAboveFloor()
		s.mu.Lock()
		if s.used+n <= s.options.MaxSize && shortOnDisk <= 0 {
			s.used += n
			s.mu.Unlock()
			return nil
		}
		// If something else has filled the disk, emptying the cache would only lose the hits too.
		if !mayEvict || s.evictable.Len() == 0 || shortOnDisk > s.used {
			s.mu.Unlock()
			if shortOnDisk > 0 {
				s.recordError(fmt.Errorf("the disk that holds %s is nearly full: free some space", s.videosDir))
			}
			return ErrFull
		}
		victim := s.evictable.Next()
		s.beginRemoval(victim)
		s.mu.Unlock()
		s.destroyOrLog(victim)
	}
}

func (s *Store) unreserve(n int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.used -= n
}

// freeAboveFloor returns the free space above the floor.
func (s *Store) freeAboveFloor() int64 {
	free, total, err := diskSpace(s.videosDir)
	if err != nil {
		return math.MaxInt64 / 2 // the write itself will tell
	}
	if s.options.MinFree > 0 {
		return free - s.options.MinFree
	}
	return free - min(1<<30, total/10)
}
