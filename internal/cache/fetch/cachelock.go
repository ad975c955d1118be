package fetch

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/member"
)

// CacheLock is the result of a Lookup. Until it is released, other requests for the
// same slice wait for it, since this one's answer may turn out to be worth sharing.
type CacheLock struct {
	fetcher           *Fetcher
	videoID, resource string
	want              Span
	key               member.Key

	end     lookupEnd
	promise *peer.Promise
	found   coordinator.Found
	// complete is the holder that OneHolderHas found.
	complete *member.Contact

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
func (f *Fetcher) newLock(videoID, resource string, want Span) (lock, earlier *CacheLock, filling bool) {
	lock = &CacheLock{
		fetcher: f, videoID: videoID, resource: resource, want: want.FirstCell(sliceSize),
		key: claimKey(resource, want.Start), released: make(chan struct{}),
	}
	// A lock is released only once its fill is listed, so under this mutex one of the two is always seen.
	f.locks.mu.Lock()
	defer f.locks.mu.Unlock()
	earlier = f.locks.byKey[lock.key]
	filling = f.fills.find(resource, func(*fill) bool { return true }) != nil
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
	campus := l.fetcher.campus
	asking, cancel := context.WithTimeout(ctx, campus.Timeout)
	defer cancel()
	found, err := campus.holdersOf(asking, l.videoID, nil)
	l.found = found
	if len(found.Holders) > 0 {
		return lookupHeld
	}
	if err != nil || scope != AskAndClaim {
		return lookupMissed
	}
	l.promise = campus.Promises.Make(l.key, l.want)
	claiming, cancel := context.WithTimeout(ctx, campus.Timeout)
	defer cancel()
	if leader, _ := campus.Directory.Claim(claiming, claimOn(l.resource, l.want)); leader != nil {
		return lookupFollowing
	}
	return lookupClaimed // with no answer too, since the claim may have been recorded
}

// Open returns a Reader that takes the lock over, and releases it at its first Read.
func (l *CacheLock) Open(item Item) *Reader {
	r := l.fetcher.Open(item)
	r.lock = l
	if len(l.found.Holders) > 0 && l.videoID == item.Video.ID {
		r.download.firstLookup.Store(&l.found)
	}
	r.download.crowd.Store(l.end == lookupFollowing)
	r.download.claimed = l.end == lookupClaimed
	l.opened.Store(true)
	return r
}

// Release lets those who wait on the lock go on. It may be called again, and on nil.
func (l *CacheLock) Release() {
	if l == nil {
		return
	}
	l.release.Do(func() {
		l.promise.Release()
		l.fetcher.locks.remove(l)
		close(l.released)
	})
}
