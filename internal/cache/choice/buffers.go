package choice

import (
	"time"

	"github.com/potluck-cache/potluck/internal/base/clock"
	"github.com/potluck-cache/potluck/internal/base/lru"
)

const (
	maxTracks = 4096
	// maxBuffered is what the usual buffer of 30 s lasts at double speed, which requests for segments do not show.
	maxBuffered = 15 * time.Second
)

// Buffers reckons what players have buffered, from the segments that they were sent. It errs low:
// a pause, a seek and a change of quality all count as an empty buffer. It is safe for concurrent use.
type Buffers struct{ tracks *lru.Map[string, buffer] }

type buffer struct {
	next  int64
	level time.Duration
	at    time.Time
}

// NewBuffers returns Buffers that know of no player.
func NewBuffers() Buffers { return Buffers{lru.New[string, buffer](maxTracks)} }

// Level returns how long a player can play on, when it asks for what starts at a position of a track.
func (b Buffers) Level(track string, position int64) time.Duration {
	known, _ := b.tracks.Get(track)
	return known.levelAt(position)
}

// Sent records that a player has been sent a track from one position up to the next, which plays for duration.
func (b Buffers) Sent(track string, position, next int64, duration time.Duration) {
	b.tracks.Update(track, func(known buffer) buffer {
		return buffer{next: next, level: min(known.levelAt(position)+duration, maxBuffered), at: time.Now()}
	})
}

func (b buffer) levelAt(position int64) time.Duration {
	if b.level == 0 || position != b.next {
		return 0
	}
	return max(0, b.level-clock.Since(b.at))
}
