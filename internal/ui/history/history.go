// Package history keeps how many bytes came from each source: by the minute for
// an hour, and by the hour for a month. It holds totals and nothing else.
package history

import (
	"encoding/json"
	"errors"
	"maps"
	"os"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/base/atomicfile"
)

const keepHours = 31 * 24

// Bytes counts bytes by source.
type Bytes struct {
	Disk   int64 `json:"disk"`
	Peer   int64 `json:"peer"`
	Origin int64 `json:"origin"`
}

// Plus adds two counts.
func (b Bytes) Plus(other Bytes) Bytes {
	return Bytes{b.Disk + other.Disk, b.Peer + other.Peer, b.Origin + other.Origin}
}

// Saved is what did not cross the uplink.
func (b Bytes) Saved() int64 { return b.Disk + b.Peer }

// Total is all that viewers were given.
func (b Bytes) Total() int64 { return b.Saved() + b.Origin }

// Bucket is the count for an interval.
type Bucket struct {
	Start time.Time
	Bytes
}

// History is safe for concurrent use.
type History struct {
	path string

	mu      sync.Mutex
	state   state
	unsaved bool
	readErr error // why the file, which may be sound, could not be read
}

type state struct {
	// Run names the counter that Last was read from.
	Run  string `json:"run"`
	Last Bytes  `json:"last"`
	// Both maps are by the Unix time of a bucket's start.
	Minutes map[int64]Bytes `json:"minutes"`
	Hours   map[int64]Bytes `json:"hours"`
}

// Open loads the history at path. One that is missing or damaged starts empty.
// So does one that cannot be read, but it is then never overwritten.
func Open(path string) *History {
	h := &History{path: path}
	text, err := os.ReadFile(path)
	if !errors.Is(err, os.ErrNotExist) {
		h.readErr = err
	}
	if json.Unmarshal(text, &h.state) != nil || h.state.Minutes == nil || h.state.Hours == nil {
		h.state = state{Minutes: map[int64]Bytes{}, Hours: map[int64]Bytes{}}
	}
	return h
}

// Record takes a reading of a counter that started from zero when run began.
func (h *History) Record(run string, total Bytes) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if run != h.state.Run {
		h.state.Run, h.state.Last = run, Bytes{}
	}
	last := h.state.Last
	if total.Total() <= last.Total() {
		return // nothing new, or a reading that another has overtaken
	}
	h.state.Last, h.unsaved = total, true
	added := Bytes{total.Disk - last.Disk, total.Peer - last.Peer, total.Origin - last.Origin}
	add(h.state.Minutes, added, time.Minute, 60)
	add(h.state.Hours, added, time.Hour, keepHours)
}

func add(buckets map[int64]Bytes, added Bytes, width time.Duration, keep int) {
	now := time.Now().Truncate(width)
	buckets[now.Unix()] = buckets[now.Unix()].Plus(added)
	oldest := now.Add(-time.Duration(keep) * width).Unix()
	maps.DeleteFunc(buckets, func(start int64, _ Bytes) bool { return start < oldest })
}

// Latest returns n buckets, the last of which holds the present. Their width is a minute, or whole hours.
func (h *History) Latest(n int, width time.Duration) []Bucket {
	h.mu.Lock()
	defer h.mu.Unlock()
	from, step := h.state.Hours, time.Hour
	if width < time.Hour {
		from, step = h.state.Minutes, time.Minute
	}
	buckets, end := make([]Bucket, n), time.Now().Truncate(step).Add(step)
	for i := range buckets {
		b := &buckets[i]
		b.Start = end.Add(-time.Duration(n-i) * width)
		for at := b.Start; at.Before(b.Start.Add(width)); at = at.Add(step) {
			b.Bytes = b.Plus(from[at.Unix()])
		}
	}
	return buckets
}

// Save writes the history if it has changed, so an idle cache leaves the disk alone.
func (h *History) Save() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.unsaved || h.readErr != nil {
		return h.readErr
	}
	text, err := json.Marshal(h.state)
	if err == nil {
		err = atomicfile.Write(h.path, text)
	}
	h.unsaved = err != nil
	return err
}
