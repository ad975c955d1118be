package fetch

import (
	"context"
	"slices"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
)

// OneHolderHas reports whether a member that Scout found holds all of want in its latest version
// of a resource, and that is more than a sample and at most limit bytes.
// It does not involve the origin.
func (l *Lead) OneHolderHas(ctx context.Context, resource string, want Span, limit int64) bool {
	campus := l.fetcher.campus
	holders := slices.DeleteFunc(slices.Clone(l.found.Holders), func(h coordinator.Holder) bool { return campus.Peers.Skipped(h.ID) })
	if len(holders) == 0 {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, campus.Patience)
	defer cancel()
	answers := make(chan *coordinator.Holder, len(holders))
	for _, holder := range holders {
		go func() {
			latest, err := campus.Peers.AskLatest(ctx, holder, resource, want)
			needed := want.Within(Span{End: latest.Length})
			if err == nil && SampleSize < needed.Len() && needed.Len() <= limit && slices.Equal(latest.Spans, []Span{needed}) {
				answers <- &holder
			} else {
				answers <- nil
			}
		}()
	}
	for range holders {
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
	if chunks.Holds(r.object, want) {
		return false
	}
	if r.lead == nil || r.lead.complete == nil || !r.usesCampus() {
		return true
	}
	offer, err := r.campus.Peers.Ask(*r.lead.complete, r.object.ID(), want, r.patience())
	if err == nil {
		r.offers.add(*r.lead.complete, offer)
	}
	return !slices.Equal(offer.Spans, []Span{want})
}
