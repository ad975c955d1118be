package peer

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// Promises lists the bytes that this member is fetching for its own viewers.
// A follower is kept waiting for these and nothing else. The zero value is ready.
type Promises struct {
	mu    sync.Mutex
	byKey map[member.Key][]*Promise
}

// Promise is one fetch that followers can wait on. A nil Promise does nothing.
type Promise struct {
	owner    *Promises
	key      member.Key
	span     byterange.Span
	made     time.Time
	position atomic.Int64
	followed atomic.Bool
	changed  wait.Signal
}

// Make promises the bytes of span, under the key that is claimed for them.
func (p *Promises) Make(key member.Key, span byterange.Span) *Promise {
	promise := &Promise{owner: p, key: key, span: span, made: time.Now()}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.byKey == nil {
		p.byKey = map[member.Key][]*Promise{}
	}
	p.byKey[key] = append(p.byKey[key], promise)
	return promise
}

// Watch is for a follower. It returns a promise of the byte at offset, and a channel that its next change closes.
func (p *Promises) Watch(key member.Key, offset int64) (*Promise, <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	promise := p.find(key, offset)
	if promise == nil {
		return nil, nil
	}
	promise.followed.Store(true)
	return promise, promise.changed.Next()
}

// paceAt returns the pace of the promise of the byte at offset, or nil.
func (p *Promises) paceAt(key member.Key, offset int64) *Pace {
	p.mu.Lock()
	defer p.mu.Unlock()
	promise := p.find(key, offset)
	if promise == nil {
		return nil
	}
	return &Pace{Bytes: max(0, promise.position.Load()-promise.span.Start), Millis: time.Since(promise.made).Milliseconds()}
}

// find needs p.mu.
func (p *Promises) find(key member.Key, offset int64) *Promise {
	for _, promise := range slices.Backward(p.byKey[key]) {
		if promise.span.Has(offset) {
			return promise
		}
	}
	return nil
}

// Progress records how far the bytes have come from the origin, here or further up the tree.
func (p *Promise) Progress(position int64) {
	if p != nil && position > p.position.Load() {
		p.position.Store(position)
	}
}

// Stored wakes the followers, because the store has a new chunk.
func (p *Promise) Stored() {
	if p != nil {
		p.changed.Broadcast()
	}
}

// Followed reports whether another member has waited on the promise.
func (p *Promise) Followed() bool { return p != nil && p.followed.Load() }

// Release ends the promise, kept or not. A second call does nothing.
func (p *Promise) Release() {
	if p == nil {
		return
	}
	defer p.changed.Broadcast()
	p.owner.mu.Lock()
	defer p.owner.mu.Unlock()
	if rest := slices.DeleteFunc(p.owner.byKey[p.key], func(other *Promise) bool { return other == p }); len(rest) > 0 {
		p.owner.byKey[p.key] = rest
	} else {
		delete(p.owner.byKey, p.key)
	}
}
