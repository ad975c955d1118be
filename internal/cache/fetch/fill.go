package fetch

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/cache/peer"
)

// fill is one fetch of part of a slice, shared by every reader that wants it.
// It has its own context, so the first viewer leaving does not fail the rest.
type fill struct {
	download *download
	span     Span
	goal     int64 // where its reader means to stop
	inMemory bool  // the disk is neither trusted nor relied on
	promise  *peer.Promise
	ctx      context.Context
	cancel   context.CancelFunc
	done     chan struct{}
	readers  int // guarded by fillTable.mu
	changed  wait.Signal
	need     atomic.Pointer[Need]
	// review has the fill choose its sources again. late and patience come of the last choice.
	review   wait.Waker
	late     atomic.Bool
	patience atomic.Int64
	sources

	mu        sync.Mutex
	pieces    pieces
	arrived   int64 // the start of the first gap
	delivered int64 // how far any reader has read
	end       fillEnd
	err       error
}

func newFill(ctx context.Context, d *download, span Span, goal int64, inMemory bool) *fill {
	f := &fill{download: d, span: span, goal: goal, inMemory: inMemory, done: make(chan struct{}), arrived: span.Start}
	f.review = wait.NewWaker()
	f.ctx, f.cancel = context.WithCancel(ctx)
	return f
}

func (f *fill) setEnd(end fillEnd, err error) {
	f.mu.Lock()
	f.end, f.err = end, err
	f.mu.Unlock()
	f.changed.Broadcast()
	close(f.done)
}

// failure returns the cause of a fill's end.
func (f *fill) failure() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.err
}

// publishHeld shows readers what the disk has. No worker may be running, or its bytes would count as the disk's.
func (f *fill) publishHeld() {
	if gap := f.missing(f.span); gap.Len() > 0 && !f.inMemory {
		for _, held := range chunks.Held(f.download.object, Span{Start: gap.Start, End: f.span.End}) {
			f.publish(piece{Span: held, source: Disk})
		}
	}
}

// missing returns the first run of span that has not arrived. If there is none, it is empty and at the end of span.
func (f *fill) missing(span Span) Span {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.pieces.firstGap(span)
}

// publish shows readers what is new in a piece.
func (f *fill) publish(p piece) {
	f.mu.Lock()
	f.pieces = f.pieces.with(p)
	f.arrived = f.pieces.firstGap(f.span).Start
	arrived := f.arrived
	f.mu.Unlock()
	f.changed.Broadcast()
	f.promise.Progress(arrived)
}

// keep stores a chunk and then publishes it, so that a viewer who has every byte has them on disk too.
func (f *fill) keep(chunk cachestore.Chunk, data []byte, source Source) error {
	err := f.download.put(chunk, data)
	if errors.Is(err, cachestore.ErrConflict) {
		f.download.avoidsPeers.Store(true)
		return err
	}
	p := piece{Span: chunks.SpanOf(chunk).Within(f.span), source: source}
	if err != nil {
		f.promise.Release() // followers are served from the store, so they would wait in vain
	}
	if err != nil || f.inMemory {
		p.data = slices.Clone(p.In(chunk.Start, data))
	}
	f.publish(p)
	f.promise.Stored()
	if p.Start == f.span.Start {
		runtime.Gosched() // the reader that this woke is queued behind this goroutine, which has plenty more to do
	}
	return nil
}

// demand says that a player waits for the fill's bytes. The first to say so counts.
func (f *fill) demand(need Need) {
	if !f.isDemanded() && f.need.CompareAndSwap(nil, new(need)) {
		f.review.Wake()
	}
}

func (f *fill) isDemanded() bool { return f.need.Load() != nil }

// unread returns how far the bytes are ahead of the readers.
func (f *fill) unread() int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.arrived - max(f.delivered, f.span.Start)
}

func (f *fill) hasAll() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.arrived == f.span.End
}

// isNear reports whether waiting for this fill is as quick as starting another.
func (f *fill) isNear(offset int64) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.span.Has(offset) && offset <= f.arrived+cachestore.ChunkSize
}

// waiter says who waits on a fill.
type waiter struct {
	// own: its reader started the fill, and so waits with no limit.
	own bool
	// peeking: the bytes are only compared, so they still count for their source when a player has them.
	peeking bool
}

// wait returns what has arrived of the start of want, in buf, once there is some.
func (f *fill) wait(ctx context.Context, want Span, buf []byte, who waiter) (piece, waitEnd) {
	for {
		changed := f.changed.Next()
		got, end := f.take(want, buf, who)
		switch {
		case got.data != nil:
			return got, waitServed
		case got.Len() > 0:
			return f.readStored(got, buf)
		case end != fillRunning:
			return piece{}, waitFillEnded
		}
		var stalled <-chan time.Time
		if !who.own {
			stalled = time.After(stallTimeout)
		}
		select {
		case <-changed:
		case <-stalled:
			return piece{}, waitStalled
		case <-ctx.Done():
			return piece{}, waitCancelled
		}
	}
}

func (f *fill) readStored(p piece, buf []byte) (piece, waitEnd) {
	data, err := chunks.Read(f.download.object, p.Span, buf)
	if err != nil {
		return piece{}, waitBytesLost
	}
	p.data = data
	return p, waitServed
}

// take returns the arrived part of want, copied into buf if it is in memory.
// A byte counts for its source once; later readers have it at no cost, as from disk.
func (f *fill) take(want Span, buf []byte, who waiter) (piece, fillEnd) {
	f.mu.Lock()
	defer f.mu.Unlock()
	i := slices.IndexFunc(f.pieces, func(p piece) bool { return p.Has(want.Start) })
	if i < 0 {
		return piece{}, f.end
	}
	whole := f.pieces[i]
	part := piece{Span: whole.Within(want).FirstCell(cachestore.ChunkSize), source: whole.source}
	if !who.peeking {
		if part.Start < f.delivered {
			part.End, part.source = min(part.End, f.delivered), Disk
		}
		f.delivered = max(f.delivered, part.End)
	}
	if whole.data != nil {
		n := copy(buf, part.In(whole.Start, whole.data))
		part.data = buf[:n]
	}
	return part, f.end
}
