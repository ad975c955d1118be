package cachestore

import (
	"container/heap"
	"fmt"
	"math"
	"time"
)

const (
	notQueued = -1

	// Each doubling of a video's reuse keeps it as if it had been used a week later.
	reuseCredit  = 7 * 24 * time.Hour
	maxDoublings = 4
	// A video with this many other holders goes as if it had been used a week earlier.
	plentifulCopies  = 3
	plentifulPenalty = 7 * 24 * time.Hour
)

// keepUntil ranks a video for eviction: the earliest goes first. It does not
// depend on the present, so the queue never needs a pass over every video.
func keepUntil(r videoRecord, copies int) time.Time {
	doublings := min(math.Log2(1+float64(r.Reused)/float64(max(r.Bytes, 1))), maxDoublings)
	plenty := float64(min(copies, plentifulCopies)) / plentifulCopies
	return r.LastUsed.Add(time.Duration(doublings*float64(reuseCredit) - plenty*float64(plentifulPenalty)))
}

// evictionQueue is a heap of the videos that may be evicted.
type evictionQueue []*video

func (q evictionQueue) Len() int           { return len(q) }
func (q evictionQueue) Less(i, j int) bool { return q[i].keepTo.Before(q[j].keepTo) }

func (q evictionQueue) Swap(i, j int) {
	q[i], q[j] = q[j], q[i]
	q[i].queued, q[j].queued = i, j
}

func (q *evictionQueue) Push(item any) {
	v := item.(*video)
	v.queued, *q = len(*q), append(*q, v)
}

func (q *evictionQueue) Pop() any {
	last := len(*q) - 1
	v := (*q)[last]
	(*q)[last], *q, v.queued = nil, (*q)[:last], notQueued
	return v
}

func (q *evictionQueue) place(v *video, evictable bool) {
	if v.queued != notQueued {
		heap.Remove(q, v.queued)
	}
	if evictable {
		v.keepTo = keepUntil(v.record, v.copies)
		heap.Push(q, v)
	}
}

// NextToEvict returns up to n shared videos from near the front of the eviction
// queue, so that the caller can ask the campus about them and call SetCopies.
func (s *Store) NextToEvict(n int) (ids []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, v := range s.evictable[:min(n, len(s.evictable))] {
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
		s.settle(v)
	}
}

// reserve counts n more bytes as used, evicting for them if need be and allowed.
func (s *Store) reserve(n int64, mayEvict bool) error {
	if s.index.standsIn() {
		if err := s.index.writable(); err != nil {
			s.noteTrouble(err)
			return ErrFull
		}
	}
	for {
		shortOnDisk := n - s.spareDisk()
		s.mu.Lock()
		if s.used+n <= s.options.MaxSize && shortOnDisk <= 0 {
			s.used += n
			s.mu.Unlock()
			return nil
		}
		// If something else has filled the disk, emptying the cache would only lose the hits too.
		if !mayEvict || len(s.evictable) == 0 || shortOnDisk > s.used {
			s.mu.Unlock()
			if shortOnDisk > 0 {
				s.noteTrouble(fmt.Errorf("the disk that holds %s is nearly full: free some space", s.videosDir))
			}
			return ErrFull
		}
		victim := s.evictable[0]
		s.doom(victim)
		s.mu.Unlock()
		s.destroyOrLog(victim)
	}
}

func (s *Store) unreserve(n int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.used -= n
}

// spareDisk returns the free space above the floor.
func (s *Store) spareDisk() int64 {
	free, total, err := diskSpace(s.videosDir)
	if err != nil {
		return math.MaxInt64 / 2 // the write itself will tell
	}
	if s.options.MinFree > 0 {
		return free - s.options.MinFree
	}
	return free - min(1<<30, total/10)
}
