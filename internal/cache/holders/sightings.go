package holders

import (
	"slices"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/clock"
	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/member"
)

const (
	// sightingLife is as long as the directory itself may name a member that has gone.
	sightingLife  = 10 * time.Second
	maxRenditions = 1024
	maxSightings  = 4
)

// Sightings remembers who has which parts of the renditions that are playing, so that most segments need no look-up.
type Sightings struct {
	byRendition *lru.Map[Rendition, rendition]
}

// Rendition names one of a video's.
type Rendition struct{ VideoID, Name string }

type rendition struct {
	holders []Sighting
	// lacked is when a search last found that nobody who was named had the wanted bytes.
	lacked time.Time
	// size is that of the last segment.
	size int64
}

// Sighting is a member that the directory has named for a run of parts, and that has answered since.
type Sighting struct {
	member.Contact
	Offer       peer.Offer
	Copies      int
	first, last int64
	at          time.Time
}

// NewSightings returns an empty Sightings.
func NewSightings() Sightings { return Sightings{lru.New[Rendition, rendition](maxRenditions)} }

func (s Sightings) of(r Rendition) rendition {
	known, _ := s.byRendition.Get(r)
	return known
}

func (s Sightings) change(r Rendition, change func(*rendition)) {
	s.byRendition.Update(r, func(known rendition) rendition {
		known.holders = slices.Clone(known.holders)
		change(&known)
		return known
	})
}

// Add records a holder that has answered about the part at position, if the directory knows its parts.
func (s Sightings) Add(r Rendition, position int64, holder member.Contact, found coordinator.Located, offer peer.Offer) {
	last, known := found.Through[holder.ID]
	if !known {
		return
	}
	seen := Sighting{Contact: holder, Offer: offer, first: position, last: last, Copies: found.Copies, at: time.Now()}
	s.change(r, func(known *rendition) {
		known.holders = slices.DeleteFunc(known.holders, func(other Sighting) bool { return other.ID == holder.ID })
		known.holders = append(known.holders[max(0, len(known.holders)+1-maxSightings):], seen)
	})
}

// Forget drops what is known of a member.
func (s Sightings) Forget(r Rendition, id string) {
	s.change(r, func(known *rendition) {
		known.holders = slices.DeleteFunc(known.holders, func(other Sighting) bool { return other.ID == id })
	})
}

// At returns the members that lately had the part at position.
func (s Sightings) At(r Rendition, position int64) (holders []Sighting) {
	for _, seen := range s.of(r).holders {
		if seen.first <= position && position <= seen.last && clock.Since(seen.at) < sightingLife {
			holders = append(holders, seen)
		}
	}
	return holders
}

// NoteLacking records whether a search found that nobody who was named had the wanted bytes.
func (s Sightings) NoteLacking(r Rendition, lacking bool) {
	s.change(r, func(known *rendition) {
		known.lacked = time.Time{}
		if lacking {
			known.lacked = time.Now()
		}
	})
}

// Lacking reports whether that was so lately.
func (s Sightings) Lacking(r Rendition) bool { return clock.Since(s.of(r).lacked) < sightingLife }

// NoteSize records the size of a segment.
func (s Sightings) NoteSize(r Rendition, size int64) {
	s.byRendition.Update(r, func(known rendition) rendition {
		known.size = size
		return known
	})
}

// Size returns that of the last segment.
func (s Sightings) Size(r Rendition) int64 { return s.of(r).size }
