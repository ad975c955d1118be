package fetch

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/cache/choice"
	"github.com/potluck-cache/potluck/internal/cache/holders"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/member"
)

// CacheLock is the result of a Lookup. Until it is released, other requests for the
// same slice wait for it, since this one's answer may turn out to be worth sharing.
type CacheLock struct {
	fetcher *Fetcher
	request Request // cut to its first slice
	key     member.Key

	end     lookupEnd
	claim   *coordinator.Claim // nil if the scope allows none
	promise *peer.Promise
	ended   time.Time
	inquiry *inquiry
	holders []member.Contact
	// complete is the holder that OneHolderHas found.
	complete *holders.Latest
	// promiseKept says that the promise outlasts the lock.
	promiseKept atomic.Bool

	opened   atomic.Bool // it led to a Reader
	released chan struct{}
	release  sync.Once
}

// lockTable holds the locks that others wait for, by slice. The zero value is ready.
type lockTable struct {
	mu    sync.Mutex
	byKey map[member.Key]*CacheLock
}

// newLock also returns what there is to wait for: an earlier lock on the slice, or a fill of the resource.
func (f *Fetcher) newLock(request Request) (lock, earlier *CacheLock, filling bool) {
	request.Want = request.Want.FirstCell(sliceSize)
	lock = &CacheLock{fetcher: f, request: request, key: claimKey(request.Resource, request.Want.Start), released: make(chan struct{})}
	// A lock is released only once its fill is listed, so under this mutex one of the two is always seen.
	f.locks.mu.Lock()
	defer f.locks.mu.Unlock()
	earlier = f.locks.byKey[lock.key]
	filling = f.fills.find(request.Resource, func(*fill) bool { return true }) != nil
	if earlier == nil && !filling {
		if f.locks.byKey == nil {
			f.locks.byKey = map[member.Key]*CacheLock{}
		}
		f.locks.byKey[lock.key] = lock
	}
	return lock, earlier, filling
}

func (t *lockTable) remove(lock *CacheLock) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byKey[lock.key] == lock {
		delete(t.byKey, lock.key)
	}
}

// await returns how the Lookup of a request that waits behind this lock ends.
func (l *CacheLock) await(ctx context.Context) lookupEnd {
	select {
	case <-l.released:
	case <-ctx.Done():
	case <-time.After(lockTimeout):
	}
	if l.opened.Load() {
		return lookupFilling
	}
	return lookupMissed
}

func (l *CacheLock) askCampus(ctx context.Context, scope Scope) lookupEnd {
	f := l.fetcher
	if scope == AskAndClaim {
		l.claim = new(claimOn(l.request.Resource, l.request.Want))
		l.claim.NoFeed = l.request.Gated
	}
	if sighted := f.sighted(l.request, l.request.Want.Start); len(sighted) > 0 {
		for _, seen := range sighted {
			l.holders = append(l.holders, seen.Contact)
		}
		return l.heldOrLate(sighted)
	}
	if l.claim != nil {
		l.promise = f.campus.Promises.Make(l.key, l.request.Want)
	}
	l.inquiry = f.inquire(l.request, l.claim)
	waiting, cancel := context.WithTimeout(ctx, l.situation(nil).Tolerance())
	defer cancel()
	if !wait.Until(waiting, l.inquiry.answered) {
		return lookupMissed
	}
	found := l.inquiry.found
	l.holders = slices.DeleteFunc(f.campus.usable(found.Holders), isUnreachable)
	switch {
	case found.Leader != nil:
		return lookupFollowing
	case found.Claimed:
		return lookupClaimed
	case len(l.holders) == 0:
		return lookupMissed
	case len(found.Through) == 0 && f.sightings.Lacking(l.request.rendition()):
		return lookupMissed // those whose parts are unknown had none of the last segment either
	}
	var named []holders.Sighting
	for _, holder := range l.holders {
		named = append(named, holders.Sighting{Contact: holder})
	}
	return l.heldOrLate(named)
}

// heldOrLate spares the viewer a probe if the origin would be asked for the bytes anyway.
func (l *CacheLock) heldOrLate(named []holders.Sighting) lookupEnd {
	if choice.Choose(l.situation(named)).UsesOrigin() {
		return lookupHeldLate
	}
	return lookupHeld
}

// Open returns a Reader that takes the lock over, and releases it at its first Read. It comes once the origin has answered.
func (l *CacheLock) Open(item Item) *Reader {
	if !l.opened.Swap(true) {
		l.fetcher.origins.NoteDelay(l.request.Host, time.Since(l.ended))
	}
	r := l.fetcher.Open(item)
	r.lock = l
	if l.request.VideoID == item.Video.ID {
		r.download.inquiry = l.inquiry
	}
	r.download.crowd.Store(l.end == lookupFollowing)
	r.download.overtaken.Store(l.end == lookupHeldLate)
	r.download.claimed = l.end == lookupClaimed
	return r
}

// Release lets those who wait on the lock go on. It may be called again, and on nil.
func (l *CacheLock) Release() {
	if l == nil {
		return
	}
	l.release.Do(func() {
		if !l.promiseKept.Load() {
			l.promise.Release()
		}
		l.fetcher.locks.remove(l)
		close(l.released)
	})
}
