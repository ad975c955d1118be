package fetch

import (
	"context"
	"io"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/base/wait"
)

const (
	mbit       = 1_000_000 / 8
	recordSize = 16 << 10
)

// link is a made-up network path, for virtual time. Its transfers share its rate. The zero value takes no time.
type link struct {
	rate  float64
	delay time.Duration
	// pauses are the times, from epoch, in which nothing passes.
	pauses []pause
	epoch  time.Time

	mu      sync.Mutex
	free    time.Time
	carried int64
}

type pause struct{ from, to time.Duration }

// after returns when something that takes d is over, if it starts at start.
func (l *link) after(start time.Time, d time.Duration) time.Time {
	for _, p := range l.pauses {
		from, to := l.epoch.Add(p.from), l.epoch.Add(p.to)
		if to.After(start) && from.Before(start.Add(d)) {
			d, start = d-max(0, from.Sub(start)), to
		}
	}
	return start.Add(d)
}

func (l *link) roundTrip(ctx context.Context) bool {
	return l.delay == 0 || wait.For(ctx, time.Until(l.after(time.Now(), l.delay)))
}

func (l *link) carry(ctx context.Context, n int) bool {
	l.mu.Lock()
	l.carried += int64(n)
	if l.rate == 0 {
		l.mu.Unlock()
		return true
	}
	start := time.Now()
	if l.free.After(start) {
		start = l.free
	}
	l.free = l.after(start, time.Duration(float64(n)/l.rate*float64(time.Second)))
	until := l.free
	l.mu.Unlock()
	return wait.For(ctx, time.Until(until))
}

func (l *link) total() int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.carried
}

// origin serves the film over the link.
func (l *link) origin(ctx context.Context, span Span) (Stream, error) {
	if !l.roundTrip(ctx) {
		return Stream{}, ctx.Err()
	}
	body := &linkBody{link: l, rest: span.In(0, film)}
	body.ctx, body.stop = context.WithCancel(context.Background())
	return Stream{Span: span, Body: body}, nil
}

type linkBody struct {
	link *link
	rest []byte
	ctx  context.Context
	stop context.CancelFunc
}

func (b *linkBody) Read(p []byte) (int, error) {
	n := min(len(p), len(b.rest), recordSize)
	if b.ctx.Err() != nil || !b.link.carry(b.ctx, n) {
		return 0, io.ErrClosedPipe
	}
	b.rest = b.rest[copy(p[:n], b.rest):]
	return n, nil
}

func (b *linkBody) Close() error {
	b.stop()
	return nil
}
