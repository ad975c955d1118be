// Package flights lets simultaneous requests for one thing cost the origin one.
package flights

import (
	"context"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/entries"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/spool"
)

// Table holds the requests that are under way. The zero value is ready.
type Table struct {
	mu    sync.Mutex
	byKey map[string]*Flight
}

// Flight is a request that is with the origin. A nil Flight does nothing.
type Flight struct {
	// Streaming is closed once Entry and Body are set, and Finished once the answer is stored or will not be.
	Streaming, Finished chan struct{}
	Entry               *entries.Entry
	Body                *spool.Spool
	// Abandoned says that its viewer left before the origin answered.
	Abandoned bool

	owner *Table
	key   string
	once  sync.Once
}

// Join returns the flight for a key, and whether it is new and so the caller's to make.
func (all *Table) Join(key string) (f *Flight, leads bool) {
	all.mu.Lock()
	defer all.mu.Unlock()
	if f := all.byKey[key]; f != nil {
		return f, false
	}
	if all.byKey == nil {
		all.byKey = map[string]*Flight{}
	}
	f = &Flight{owner: all, key: key, Streaming: make(chan struct{}), Finished: make(chan struct{})}
	all.byKey[key] = f
	return f, true
}

// Await waits for the flight under a key, if there is one.
func (all *Table) Await(ctx context.Context, key string, limit time.Duration) {
	all.mu.Lock()
	f := all.byKey[key]
	all.mu.Unlock()
	if f != nil {
		ctx, cancel := context.WithTimeout(ctx, limit)
		defer cancel()
		wait.Until(ctx, f.Finished)
	}
}

// Stream lets others read the answer as it arrives.
func (f *Flight) Stream(e *entries.Entry, body *spool.Spool) {
	if f != nil {
		f.Entry, f.Body = e, body
		close(f.Streaming)
	}
}

// Finish is End for a flight that was not abandoned.
func (f *Flight) Finish() { f.End(false) }

// End wakes those who wait. A second call does nothing.
func (f *Flight) End(abandoned bool) {
	if f == nil {
		return
	}
	f.once.Do(func() {
		f.owner.mu.Lock()
		defer f.owner.mu.Unlock()
		delete(f.owner.byKey, f.key)
		f.Abandoned = abandoned
		close(f.Finished)
	})
}
