package fetch

import (
	"context"
	"slices"

	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/member"
)

// A signed link may work only once. These tell a site handler whether a sample is all that it will need of the origin.

// OneHolderHas reports whether a member that Lookup found holds all of want in its latest
// version of the resource, and that is more than a sample and at most limit bytes.
func (l *CacheLock) OneHolderHas(ctx context.Context, want Span, limit int64) bool {
	campus := l.fetcher.campus
	contacts := l.holders
	if len(contacts) == 0 {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, l.situation(nil).Tolerance())
	defer cancel()
	answers := make(chan *member.Contact, len(contacts))
	for _, holder := range contacts {
		go func() {
			latest, err := campus.Peers.AskLatest(ctx, holder, l.request.Resource, want)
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
	// The sample may have spent the link, so this holder is worth a long wait.
	question := peer.Question{To: *r.lock.complete, Object: d.object.ID(), Span: want, Patience: d.campus.Patience}
	offer, err := d.campus.Peers.Ask(d.fetcher.fills.ctx, question)
	if err == nil {
		d.addOffer(*r.lock.complete, offer, false)
	}
	return !slices.Equal(offer.Spans, []Span{want})
}
