package streams

import (
	"time"

	"github.com/potluck-cache/potluck/internal/media/manifest"
)

// A live stream that is started again often reuses its segments' names. What was stored before that must not be replayed.

const (
	maxBroadcasts = 10_000
	// A manifest that has gone unseen for missedRefreshes, and for shortestBreak, may have restarted meanwhile.
	missedRefreshes = 3
	shortestBreak   = 10 * time.Second
)

// broadcast is the latest state of a manifest that is or was live.
type broadcast struct {
	position manifest.Position
	live     bool
	// seen is when it was last asked for, and since when this run of it was first.
	seen, since time.Time
}

// next returns the state after a newer copy of the manifest.
func (b broadcast) next(m *manifest.Manifest, requested time.Time) broadcast {
	if requested.Before(b.seen) {
		return b
	}
	unseen := requested.Sub(b.seen) > max(missedRefreshes*m.Refresh, shortestBreak)
	if m.Position.Restarts(b.position) || m.Live && (!b.live || unseen) {
		b.since = requested
	}
	return broadcast{position: m.Position, live: m.Live, seen: requested, since: b.since}
}

// Observe takes in a manifest that has just come from the origin, and reports whether it is or was live.
func (s *Index) Observe(m *manifest.Manifest, resource string, requested time.Time) bool {
	if _, known := s.broadcasts.Get(s.hash(resource)); !known && !m.Live {
		return false
	}
	s.broadcasts.Update(s.hash(resource), func(b broadcast) broadcast { return b.next(m, requested) })
	return true
}

// StartOf returns the time before which stored responses for a segment belong to another broadcast.
func (s *Index) StartOf(at Place) time.Time {
	if !at.Role.IsMedia() {
		return time.Time{}
	}
	b, _ := s.broadcasts.Get(at.listing)
	return b.since
}
