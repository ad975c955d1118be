package fetch

import (
	"context"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/cache/holders"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/member"
)

// These ask holders by resource, for a site handler that cannot yet name the object.

// Named returns a released lock that knows a request's holders, for a fetch that needs no Lookup.
func (f *Fetcher) Named(ctx context.Context, request Request) *CacheLock {
	lock := &CacheLock{fetcher: f, request: request}
	lock.release.Do(func() {})
	if !f.onCampus() {
		return lock
	}
	for _, seen := range f.sighted(request, request.Want.Start) {
		lock.holders = append(lock.holders, seen.Contact)
	}
	if len(lock.holders) == 0 {
		found := f.campus.find(ctx, coordinator.Query{VideoID: request.VideoID, Part: request.partAt(request.Want.Start)})
		lock.holders = slices.DeleteFunc(f.campus.usable(found.Holders), isUnreachable)
	}
	return lock
}

// HasHolders reports whether Lookup found any.
func (l *CacheLock) HasHolders() bool { return len(l.holders) > 0 }

// FindLatest returns the first suitable answer of the holders that Lookup found, or nil.
func (l *CacheLock) FindLatest(ctx context.Context, q peer.LatestQuestion, suits func(peer.Latest) bool) *holders.Latest {
	if len(l.holders) == 0 {
		return nil
	}
	q.Patience = l.situation(nil).Tolerance()
	return l.askLatest(ctx, l.holders, q, q.Patience, suits)
}

// Follow is FindLatest for the member that is fetching the bytes, which is given usual and the patience to finish.
// If there is none, this member claims them.
func (l *CacheLock) Follow(ctx context.Context, q peer.LatestQuestion, usual time.Duration, suits func(peer.Latest) bool) *holders.Latest {
	campus := l.fetcher.campus
	var leader *coordinator.Leader
	switch {
	case l.end == lookupFollowing:
		leader = l.inquiry.found.Leader
	case l.claim != nil && l.end != lookupClaimed && (l.inquiry == nil || wait.Closed(l.inquiry.answered)):
		if l.promise == nil {
			l.promise = campus.Promises.Make(l.key, l.request.Want)
		}
		asking, cancel := context.WithTimeout(ctx, campus.Patience)
		defer cancel()
		leader, _ = campus.Directory.Claim(asking, *l.claim) // with no answer, this member fetches
	}
	if leader == nil || campus.Peers.Shunned(leader.ID) || campus.Peers.Skipped(leader.ID) {
		return nil
	}
	q.Claim = &l.key
	return l.askLatest(ctx, []member.Contact{member.Contact(leader.Holder)}, q, usual+campus.Patience, suits)
}

func (l *CacheLock) askLatest(
	ctx context.Context, members []member.Contact, q peer.LatestQuestion, limit time.Duration, suits func(peer.Latest) bool,
) *holders.Latest {
	f := l.fetcher
	q.Resource = l.request.Resource
	ask := func(holder member.Contact) (peer.Latest, error) {
		asking, cancel := context.WithTimeout(f.fills.ctx, limit+f.campus.longPatience())
		defer cancel()
		return f.campus.Peers.AskLatest(asking, holder, q)
	}
	return holders.FirstLatest(ctx, members, limit, ask, suits)
}

// KeepPromise lets members follow this one after the lock has been released, until release is called. It may be called on nil.
func (l *CacheLock) KeepPromise() (release func()) {
	if l == nil {
		return func() {}
	}
	l.promiseKept.Store(true)
	return l.promise.Release
}

// OneHolderHas returns a member that holds all of want in its latest version of the resource, or nil. That must
// be more than a sample and at most limit bytes, and one sample must be enough to open it.
func (l *CacheLock) OneHolderHas(ctx context.Context, want Span, limit int64) *holders.Latest {
	l.complete = l.FindLatest(ctx, peer.LatestQuestion{Span: want}, func(latest peer.Latest) bool {
		needed := want.Within(Span{End: latest.Length})
		opens := !latest.Gated || latest.KeyAt != nil && Span{End: latest.Length}.Has(*latest.KeyAt)
		return opens && SampleSize < needed.Len() && needed.Len() <= limit && slices.Equal(latest.Spans, []Span{needed})
	})
	return l.complete
}

// NeedsOrigin reports whether some of want is neither on disk nor with the holder that
// OneHolderHas found. The origin may since have named another version than theirs.
func (r *Reader) NeedsOrigin(want Span) bool {
	d, ctx := r.download, r.download.fetcher.fills.ctx
	if chunks.Holds(d.object, want) {
		return false
	}
	if r.lock == nil || r.lock.complete == nil || !d.usesCampus() {
		return true
	}
	// The sample may have spent the link, so this holder is worth a long wait.
	holder := r.lock.complete
	question := peer.Question{To: holder.Contact, Object: d.id, Span: want, Key: d.key(ctx), Patience: d.campus.Patience}
	offer, err := d.campus.Peers.Ask(ctx, question)
	if err == nil {
		d.addOffer(holder.Contact, offer, false)
	}
	complete := slices.Equal(offer.Spans, []Span{want})
	if complete && holder.Gated {
		d.fetcher.verified.Set(alias{d.id, d.item.Alias}, true) // the key was this viewer's sample, and the holder's is the same
	}
	return !complete
}
