// Package eviction decides which video goes first. It has no lock, no clock and
// no disk, so the store and the simulator run the same code.
package eviction

import (
	"container/heap"
	"math"
	"time"
)

const (
	// Each doubling of a video's reuse keeps it as if it had been used a week later.
	reuseCredit  = 7 * 24 * time.Hour
	maxDoublings = 4
	// A video with this many other holders goes as if it had been used a day earlier. Copies
	// also show demand, and most of them sleep, so a larger penalty saves less uplink.
	plentifulCopies  = 3
	plentifulPenalty = 24 * time.Hour

	// A store that is over half full asks the campus, every CountEvery, about copies of the next CountOf videos in line.
	CountEvery = 2 * time.Minute
	CountOf    = 128
)

// Use is what a video is ranked by.
type Use struct {
	// Bytes are held, and Reused were served again after they were stored.
	Bytes, Reused int64
	Last          time.Time
	// Copies counts the other holders on campus.
	Copies int
}

// rank is in Unix nanoseconds, and the lowest goes first. It does not depend
// on the present, so the queue never needs a pass over every video.
func (u Use) rank() int64 {
	doublings := min(math.Log2(1+float64(u.Reused)/float64(max(u.Bytes, 1))), maxDoublings)
	credit := time.Duration(doublings * float64(reuseCredit))
	if u.Copies >= plentifulCopies {
		credit -= plentifulPenalty
	}
	return u.Last.Add(credit).UnixNano()
}

// Handle is a video's place in a Queue. The zero Handle is in none.
type Handle struct {
	place int // counted from 1
}

// Queue orders the videos that may be evicted. The zero Queue is empty.
type Queue[Video any] struct{ entries entryHeap[Video] }

// Len counts the videos in the queue.
func (q *Queue[Video]) Len() int { return len(q.entries) }

// Place adds a video, or moves it to where its use now puts it.
func (q *Queue[Video]) Place(video Video, handle *Handle, use Use) {
	if handle.place == 0 {
		q.entries = append(q.entries, entry[Video]{video: video, handle: handle})
		handle.place = len(q.entries)
	}
	q.entries[handle.place-1].rank = use.rank()
	heap.Fix(&q.entries, handle.place-1)
}

// Remove takes a video out, if it is in.
func (q *Queue[Video]) Remove(handle *Handle) {
	if handle.place != 0 {
		heap.Remove(&q.entries, handle.place-1)
	}
}

// Next returns the video to evict. The queue must not be empty.
func (q *Queue[Video]) Next() Video { return q.entries[0].video }

// Front returns up to n videos from near the front.
func (q *Queue[Video]) Front(n int) []Video {
	videos := make([]Video, min(n, len(q.entries)))
	for i := range videos {
		videos[i] = q.entries[i].video
	}
	return videos
}

type entry[Video any] struct {
	video  Video
	handle *Handle
	rank   int64
}

// entryHeap is a heap.Interface.
type entryHeap[Video any] []entry[Video]

func (l *entryHeap[Video]) Len() int           { return len(*l) }
func (l *entryHeap[Video]) Less(i, j int) bool { return (*l)[i].rank < (*l)[j].rank }
func (l *entryHeap[Video]) Push(any)           { panic("Place appends, which spares an allocation") }

func (l *entryHeap[Video]) Swap(i, j int) {
	all := *l
	all[i], all[j] = all[j], all[i]
	all[i].handle.place, all[j].handle.place = i+1, j+1
}

func (l *entryHeap[Video]) Pop() any {
	last := len(*l) - 1
	(*l)[last].handle.place = 0
	(*l)[last], *l = entry[Video]{}, (*l)[:last]
	return nil
}
