// Package holders keeps what a viewer knows of the members that it fetches from: who has
// answered, who has offered which bytes, and how each transfer is getting on.
package holders

import (
	"cmp"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/choice"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

const (
	// offerLife makes a long read look again for nearer or less busy holders.
	offerLife = 15 * time.Second
	// busyFor keeps a look-up from naming again a holder that has just said no.
	busyFor = time.Second
)

// ErrAbandoned ends a transfer through no fault of the holder's.
var ErrAbandoned = errors.New("nobody waits for the bytes any more")

// Offers is what a viewer has learnt of who holds an object. The zero value is ready, and it is safe for concurrent use.
type Offers struct {
	mu     sync.Mutex
	known  []*Offer
	failed map[string]time.Time // until when
}

// Offer is what one member has of an object.
type Offer struct {
	member.Contact
	peer.Offer
	Assumed  bool    // the directory said so, and the holder has not
	Expected float64 // the rate that the holder can be expected to manage, or zero
	made     time.Time
	inUse    int
	declined []int64 // where it has asked us to try others first
}

func (o *Offer) has(offset int64) bool {
	return time.Since(o.made) < offerLife && !slices.Contains(o.declined, offset) &&
		slices.ContainsFunc(o.Spans, func(s byterange.Span) bool { return s.Has(offset) })
}

// Add replaces any earlier offer of the same member.
func (s *Offers) Add(made *Offer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.known = slices.DeleteFunc(s.known, func(o *Offer) bool { return o.ID == made.ID || time.Since(o.made) > offerLife })
	made.made = time.Now()
	s.known = append(s.known, made)
}

// Knows reports whether there is better word of a holder and the byte at offset than the directory's.
func (s *Offers) Knows(id string, offset int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return time.Now().Before(s.failed[id]) || slices.ContainsFunc(s.known, func(o *Offer) bool {
		return o.ID == id && (o.has(offset) || slices.Contains(o.declined, offset))
	})
}

// Idle returns how many holders of the byte at offset are not in use, and the rate of the best, which is zero if not known.
func (s *Offers) Idle(offset int64) (n int, rate float64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var best *Offer
	for _, o := range s.known {
		if o.has(offset) && o.inUse == 0 {
			n++
			if best == nil || o.usefulRate() > best.usefulRate() {
				best, rate = o, o.Expected
			}
		}
	}
	return n, rate
}

// usefulRate makes all holders equal that are fast enough, or not known to be slow.
func (o *Offer) usefulRate() float64 {
	return min(cmp.Or(o.Expected, choice.AmpleRate), choice.AmpleRate)
}

// Drop forgets a holder's offer. A search may find it again.
func (s *Offers) Drop(id string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.known = slices.DeleteFunc(s.known, func(o *Offer) bool { return o.ID == id })
}

// Count returns how many holders have offered the byte at offset.
func (s *Offers) Count(offset int64) (n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, o := range s.known {
		if o.has(offset) {
			n++
		}
	}
	return n
}

// NextAfter returns where the first offered run after offset starts, or limit.
func (s *Offers) NextAfter(offset, limit int64) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, o := range s.known {
		for _, span := range o.Spans {
			if span.Start > offset {
				limit = min(limit, span.Start)
			}
		}
	}
	return limit
}

// Take picks a holder of offset: one that this viewer is not using, then not a slow one, then the nearest, then the least busy.
func (s *Offers) Take(offset int64, self string) (Offer, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	usable := slices.DeleteFunc(slices.Clone(s.known), func(o *Offer) bool { return !o.has(offset) })
	if len(usable) == 0 {
		return Offer{}, false
	}
	best := slices.MinFunc(usable, func(a, b *Offer) int {
		return cmp.Or(
			cmp.Compare(a.inUse, b.inUse),
			cmp.Compare(b.usefulRate(), a.usefulRate()),
			cmp.Compare(coordinator.Nearness(self, b.Address), coordinator.Nearness(self, a.Address)),
			cmp.Compare(a.Uploads, b.Uploads),
		)
	})
	best.inUse++
	return *best, true
}

// Declining returns the holders that have declined offset.
func (s *Offers) Declining(offset int64) (contacts []member.Contact) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, o := range s.known {
		if slices.Contains(o.declined, offset) {
			contacts = append(contacts, o.Contact)
		}
	}
	return contacts
}

// Done ends a transfer that was to start at offset. A holder that failed, or gave nothing, is avoided for a while.
func (s *Offers) Done(id string, offset, reached int64, rate float64, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	declined := errors.Is(err, peer.ErrTryOthers)
	if i := slices.IndexFunc(s.known, func(o *Offer) bool { return o.ID == id }); i >= 0 {
		o := s.known[i]
		o.inUse, o.Expected = max(0, o.inUse-1), rate
		o.Uploads++ // among equals, the next slice goes to another
		if declined {
			o.declined = append(o.declined, offset)
		}
	}
	if declined || errors.Is(err, ErrAbandoned) || err == nil && reached > offset {
		return
	}
	s.known = slices.DeleteFunc(s.known, func(o *Offer) bool { return o.ID == id })
	if s.failed == nil {
		s.failed = map[string]time.Time{}
	}
	s.failed[id] = time.Now().Add(offerLife)
	if errors.Is(err, peer.ErrBusy) {
		s.failed[id] = time.Now().Add(busyFor)
	}
}

// Failures returns the ids of the holders that are being avoided.
func (s *Offers) Failures() (ids []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for id, until := range s.failed {
		if time.Now().Before(until) {
			ids = append(ids, id)
		} else {
			delete(s.failed, id)
		}
	}
	return ids
}
