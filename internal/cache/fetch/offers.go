package fetch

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
)

const (
	// offerLife makes a long read look again for nearer or less busy holders.
	offerLife = 15 * time.Second
	// busyFor keeps a look-up from naming again a holder that has just said no.
	busyFor = time.Second
)

// offers is what a download has learnt of who holds its object.
type offers struct {
	mu     sync.Mutex
	known  []*offer
	failed map[string]time.Time // until when
}

type offer struct {
	member.Contact
	peer.Offer
	assumed  bool    // the directory said so, and the holder has not
	rate     float64 // what the holder can be expected to manage, or zero
	made     time.Time
	inUse    int
	declined []int64 // where it has asked us to try others first
}

func (o *offer) has(offset int64) bool {
	return time.Since(o.made) < offerLife && !slices.Contains(o.declined, offset) &&
		slices.ContainsFunc(o.Spans, func(s Span) bool { return s.Has(offset) })
}

func (s *offers) add(made *offer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.known = slices.DeleteFunc(s.known, func(o *offer) bool { return o.ID == made.ID || time.Since(o.made) > offerLife })
	made.made = time.Now()
	s.known = append(s.known, made)
}

// knows reports whether there is better word of a holder and the byte at offset than the directory's.
func (s *offers) knows(id string, offset int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return time.Now().Before(s.failed[id]) || slices.ContainsFunc(s.known, func(o *offer) bool {
		return o.ID == id && (o.has(offset) || slices.Contains(o.declined, offset))
	})
}

// idle returns how many holders of the byte at offset are not in use, and the rate of the best, which is zero if not known.
func (s *offers) idle(offset int64) (n int, rate float64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var best *offer
	for _, o := range s.known {
		if o.has(offset) && o.inUse == 0 {
			n++
			if best == nil || o.usefulRate() > best.usefulRate() {
				best, rate = o, o.rate
			}
		}
	}
	return n, rate
}

// usefulRate makes all holders equal that are fast enough, or not known to be slow.
func (o *offer) usefulRate() float64 { return min(cmp.Or(o.rate, choice.AmpleRate), choice.AmpleRate) }

// drop forgets a holder's offer. A search may find it again.
func (s *offers) drop(id string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.known = slices.DeleteFunc(s.known, func(o *offer) bool { return o.ID == id })
}

// count returns how many holders have offered the byte at offset.
func (s *offers) count(offset int64) (n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, o := range s.known {
		if o.has(offset) {
			n++
		}
	}
	return n
}

// nextAfter returns where the first offered run after offset starts, or limit.
func (s *offers) nextAfter(offset, limit int64) int64 {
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

// take picks a holder of offset: one that this download is not using, then not a slow one, then the nearest, then the least busy.
func (s *offers) take(offset int64, self string) (offer, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	usable := slices.DeleteFunc(slices.Clone(s.known), func(o *offer) bool { return !o.has(offset) })
	if len(usable) == 0 {
		return offer{}, false
	}
	best := slices.MinFunc(usable, func(a, b *offer) int {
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

// declining returns the holders that have declined offset.
func (s *offers) declining(offset int64) (contacts []member.Contact) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, o := range s.known {
		if slices.Contains(o.declined, offset) {
			contacts = append(contacts, o.Contact)
		}
	}
	return contacts
}

// done ends a transfer that was to start at offset. A holder that failed, or gave nothing, is avoided for a while.
func (s *offers) done(id string, offset, reached int64, rate float64, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	declined := errors.Is(err, peer.ErrTryOthers)
	if i := slices.IndexFunc(s.known, func(o *offer) bool { return o.ID == id }); i >= 0 {
		o := s.known[i]
		o.inUse, o.rate = max(0, o.inUse-1), rate
		o.Uploads++ // among equals, the next slice goes to another
		if declined {
			o.declined = append(o.declined, offset)
		}
	}
	if declined || errors.Is(err, errAbandoned) || err == nil && reached > offset {
		return
	}
	s.known = slices.DeleteFunc(s.known, func(o *offer) bool { return o.ID == id })
	if s.failed == nil {
		s.failed = map[string]time.Time{}
	}
	s.failed[id] = time.Now().Add(offerLife)
	if errors.Is(err, peer.ErrBusy) {
		s.failed[id] = time.Now().Add(busyFor)
	}
}

func (s *offers) failures() (ids []string) {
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
