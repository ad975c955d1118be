// Package wait has the small waiting tools that background loops share.
package wait

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"
)

// For waits for d and reports whether ctx is still live.
func For(ctx context.Context, d time.Duration) bool { return Waker(nil).Wait(ctx, d) }

// Jitter returns a time between half of d and d, so that a crowd does not act in step.
func Jitter(d time.Duration) time.Duration { return d - rand.N(d/2+1) }

// Waker wakes one loop early. Calls to Wake that come while it is busy count as one.
type Waker chan struct{}

// NewWaker returns a Waker with no wake-up pending.
func NewWaker() Waker { return make(Waker, 1) }

// Wake never blocks.
func (w Waker) Wake() {
	select {
	case w <- struct{}{}:
	default:
	}
}

// Wait returns after d or a Wake, and reports whether ctx is still live.
func (w Waker) Wait(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-w:
	case <-timer.C:
	}
	return ctx.Err() == nil
}

// Signal wakes any number of waiters. Take Next before looking at the state that it guards.
type Signal struct {
	mu   sync.Mutex
	next chan struct{}
}

// Next returns a channel that the next Broadcast closes.
func (s *Signal) Next() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next == nil {
		s.next = make(chan struct{})
	}
	return s.next
}

// Broadcast wakes every waiter.
func (s *Signal) Broadcast() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next != nil {
		close(s.next)
		s.next = nil
	}
}

// Until reports whether done yields before ctx ends.
func Until(ctx context.Context, done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	case <-ctx.Done():
		return false
	}
}

// Closed reports whether done has been closed, without waiting.
func Closed(done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	default:
		return false
	}
}
