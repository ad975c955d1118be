package fetch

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

// sightings remembers who has which parts of the renditions that are playing, so that most segments need no look-up.
type sightings struct {
	byRendition *lru.Map[renditionKey, rendition]
}

type renditionKey struct{ videoID, rendition string }

type rendition struct {
	holders []sighting
	// lacked is when a search last found that nobody who was named had the wanted bytes.
	lacked time.Time
	// size is that of the last segment.
	size int64
}

// sighting is a member that the directory has named for a run of parts, and that has answered since.
type sighting struct {
	member.Contact
	offer       peer.Offer
	first, last int64
	copies      int
	at          time.Time
}

func newSightings() sightings { return sightings{lru.New[renditionKey, rendition](maxRenditions)} }

func (r Request) renditionKey() renditionKey { return renditionKey{r.VideoID, r.partAt(0).Rendition} }

func (s sightings) of(r Request) rendition {
	known, _ := s.byRendition.Get(r.renditionKey())
	return known
}

func (s sightings) change(r Request, change func(*rendition)) {
	s.byRendition.Update(r.renditionKey(), func(known rendition) rendition {
		known.holders = slices.Clone(known.holders)
		change(&known)
		return known
	})
}

// add records a holder that has answered, if the directory knows its parts.
func (s sightings) add(r Request, offset int64, holder member.Contact, found coordinator.Located, offer peer.Offer) {
	last, known := found.Through[holder.ID]
	if !known {
		return
	}
	seen := sighting{Contact: holder, offer: offer, first: r.partAt(offset).Position, last: last, copies: found.Copies, at: time.Now()}
	s.change(r, func(known *rendition) {
		known.holders = slices.DeleteFunc(known.holders, func(other sighting) bool { return other.ID == holder.ID })
		known.holders = append(known.holders[max(0, len(known.holders)+1-maxSightings):], seen)
	})
}

func (s sightings) forget(r Request, id string) {
	s.change(r, func(known *rendition) {
		known.holders = slices.DeleteFunc(known.holders, func(other sighting) bool { return other.ID == id })
	})
}

// sighted returns the members that lately had the part with the byte at offset, and have not failed since.
func (f *Fetcher) sighted(r Request, offset int64) (holders []sighting) {
	position := r.partAt(offset).Position
	for _, seen := range f.sightings.of(r).holders {
		if seen.first <= position && position <= seen.last && clock.Since(seen.at) < sightingLife && !f.campus.Peers.Skipped(seen.ID) {
			holders = append(holders, seen)
		}
	}
	return holders
}

// expectedRate returns what a member is known to manage, by its last transfer and its upload limit, or zero.
func (f *Fetcher) expectedRate(id string, offer peer.Offer) float64 {
	measured, limit := f.members.Get(id).Rate, float64(max(offer.Rate, 0))
	if measured == 0 || limit == 0 {
		return max(measured, limit)
	}
	return min(measured, limit)
}
