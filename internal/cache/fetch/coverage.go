package fetch

import (
	"context"
	"slices"

	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/member"
)

// A signed link may work only once. These tell a site handler whether a sample is all that it will need of the origin.

// OneHolderHas reports whether a member that Lookup found holds all of want in its latest
// version of the resource, and that is more than a sample and at most limit bytes.
func (l *CacheLock) OneHolderHas(ctx context.Context, want Span, limit int64) bool {
	campus := l.fetcher.campus
	contacts := campus.usable(l.found.Holders)
	if len(contacts) == 0 {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, campus.Timeout)
	defer cancel()
	answers := make(chan *member.Contact, len(contacts))
	for _, holder := range contacts {
		go func() {
			latest, err := campus.Peers.AskLatest(ctx, holder, l.resource, want)
			needed := want.Within(Span{End: latest.Length})
			if err == nil && SampleSize < needed.Len() && needed.Len() <= limit && slices.Equal(latest.Spans, []Span{needed}) {
				answers <- &holder
			} else {
				answers <- nil
			}
		}()
	}
	for range contacts {
		l.complete = <-answers
		if l.complete != nil {
			return true
		}
	}
	return false
}

// NeedsOrigin reports whether some of want is neither on disk nor with the holder that
// OneHolderHas found. The origin may since have named another version than theirs.
func (r *Reader) NeedsOrigin(want Span) bool {
	d := r.download
	if chunks.Holds(d.object, want) {
		return false
	}
	if r.lock == nil || r.lock.complete == nil || !d.usesCampus() {
		return true
	}
	offer, err := d.campus.Peers.Ask(*r.lock.complete, d.object.ID(), want, d.timeout())
	if err == nil {
		d.offers.add(*r.lock.complete, offer)
	}
	return !slices.Equal(offer.Spans, []Span{want})
}
