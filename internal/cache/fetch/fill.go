package fetch

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/cache/peer"
)

// guestPatience is how long a viewer waits on another's fill that is getting nothing.
const guestPatience = 5 * time.Second

var (
	errLost    = errors.New("the store lost bytes that a fill had put there")
	errStalled = errors.New("another viewer's fill has stalled")
)

// fill is one fetch of part of a stretch, shared by every reader that wants it.
// It has its own context, so the first viewer leaving does not fail the rest.
type fill struct {
	*errand
	span     Span
	goal     int64 // where its reader means to stop
	inMemory bool  // the disk is neither trusted nor relied on
	promise  *peer.Promise
	ctx      context.Context
	cancel   context.CancelFunc
	done     chan struct{}
	readers  int // guarded by Fetcher.mu
	changed  wait.Signal

	state     sync.Mutex
	pieces    []piece
	arrived   int64 // the end of the last piece; only the fill's goroutine writes it
	delivered int64 // how far any reader has read
	err       error
}

// piece is a run of a fill's bytes. They are in data while they arrive, and stay there if the store refuses them.
type piece struct {
	Span
	source Source
	data   []byte
}

// startFill needs Fetcher.mu.
func (e *errand) startFill(span Span, goal int64, previous *fill, inMemory bool) *fill {
	f := &fill{errand: e, span: span, goal: goal, inMemory: inMemory, done: make(chan struct{}), arrived: span.Start}
	f.ctx, f.cancel = context.WithCancel(e.Fetcher.ctx)
	if f.err = f.ctx.Err(); f.err != nil {
		return f
	}
	if e.campus != nil && e.item.Shared() {
		f.promise = e.campus.Promises.Make(claimKey(e.item.Resource, span.Start), span)
	}
	e.fills[e.item.Resource] = append(e.fills[e.item.Resource], f)
	e.users.Add(1)
	turn := make(chan struct{})
	if previous == nil {
		close(turn)
	} else {
		turn = previous.done
	}
	e.running.Go(func() { f.finish(f.run(turn)) })
	return f
}

// run finds the fill's bytes. turn is closed when the reader's previous fill has ended.
func (f *fill) run(turn <-chan struct{}) error {
	if f.usesCampus() && !f.crowded.Load() && f.offers.count(f.span.Start) > 1 {
		f.fromHolders(f.nextGap()) // another holder can send while the previous fill runs
	}
	<-turn
	for gap := f.nextGap(); gap.Len() > 0; gap = f.nextGap() {
		if err := f.ctx.Err(); err != nil {
			return err
		}
		if f.usesCampus() && !f.line.answers(gap.Start) && f.fromCampus(gap) {
			f.originRun = 0
			continue
		}
		if err := f.fromOrigin(gap); err != nil {
			return err
		}
	}
	return nil
}

func (f *fill) finish(err error) {
	if f.promise.Followed() {
		f.crowded.Store(true)
	}
	f.promise.Release()

	f.mu.Lock()
	if rest := slices.DeleteFunc(f.fills[f.item.Resource], func(other *fill) bool { return other == f }); len(rest) > 0 {
		f.fills[f.item.Resource] = rest
	} else {
		delete(f.fills, f.item.Resource)
	}
	f.cancel()
	f.mu.Unlock()

	f.state.Lock()
	f.err = err
	f.state.Unlock()
	f.changed.Broadcast()
	close(f.done)
	f.release()
}

// nextGap passes over what the disk holds, and returns the missing bytes after that.
func (f *fill) nextGap() Span {
	gap := Span{Start: f.arrived, End: f.span.End}
	if f.inMemory || gap.Len() == 0 {
		return gap
	}
	for _, held := range chunks.Held(f.object, gap) {
		if held.Start > gap.Start {
			gap.End = held.Start
			break
		}
		f.publish(piece{Span: held, source: Disk})
		gap.Start = held.End
	}
	return gap
}

// publish shows readers a new piece, or a later state of the last one.
func (f *fill) publish(p piece) {
	f.state.Lock()
	if last := len(f.pieces) - 1; last >= 0 && f.pieces[last].Start == p.Start {
		f.pieces[last] = p
	} else {
		f.pieces = append(f.pieces, p)
	}
	f.arrived = p.End
	f.state.Unlock()
	f.changed.Broadcast()
}

// keep stores a chunk and then publishes it, so that a viewer who has every byte has them on disk too.
func (f *fill) keep(chunk cachestore.Chunk, data []byte, source Source, from int64) error {
	err := f.put(chunk, data)
	if errors.Is(err, cachestore.ErrConflict) {
		f.disputed.Store(true)
		return err
	}
	p := piece{Span: chunks.SpanOf(chunk).Within(Span{Start: from, End: f.span.End}), source: source}
	if err != nil {
		f.promise.Release() // followers are served from the store, so they would wait in vain
	}
	if err != nil || f.inMemory {
		p.data = slices.Clone(data[p.Start-chunk.Start : p.End-chunk.Start])
	}
	f.publish(p)
	f.promise.Progress(p.End)
	f.promise.Stored()
	if from == f.span.Start {
		runtime.Gosched() // the reader that this woke is queued behind this goroutine, which has plenty more to do
	}
	return nil
}

func (f *fill) hasAll() bool {
	f.state.Lock()
	defer f.state.Unlock()
	return f.arrived == f.span.End
}

// isNear reports whether waiting for this fill is as quick as starting another.
func (f *fill) isNear(offset int64) bool {
	f.state.Lock()
	defer f.state.Unlock()
	return f.span.Has(offset) && offset <= f.arrived+cachestore.ChunkSize
}

// readMode says who reads a fill. Only its owner waits with no limit, and peeking takes no byte's credit.
type readMode int

const (
	owner readMode = iota
	guest
	peeking
)

// read waits for the start of want and returns what has arrived of it, in buf.
func (f *fill) read(ctx context.Context, want Span, buf []byte, as readMode) ([]byte, Source, error) {
	for {
		changed := f.changed.Next()
		p, err := f.take(want, buf, as)
		switch {
		case p.data != nil:
			return p.data, p.source, nil
		case p.Len() > 0:
			data, err := chunks.Read(f.object, p.Span, buf)
			if err != nil {
				return nil, p.source, errLost
			}
			return data, p.source, nil
		case err != nil:
			return nil, Origin, err
		}
		var stalled <-chan time.Time
		if as != owner {
			stalled = time.After(guestPatience)
		}
		select {
		case <-changed:
		case <-stalled:
			return nil, Origin, errStalled
		case <-ctx.Done():
			return nil, Origin, ctx.Err()
		}
	}
}

// take returns the arrived part of want, copied into buf if it is in memory.
// A byte counts for its source once; later readers have it at no cost, as from disk.
func (f *fill) take(want Span, buf []byte, as readMode) (piece, error) {
	f.state.Lock()
	defer f.state.Unlock()
	i := slices.IndexFunc(f.pieces, func(p piece) bool { return p.Has(want.Start) })
	if i < 0 {
		return piece{}, f.err
	}
	whole := f.pieces[i]
	part := piece{Span: whole.Within(want).FirstCell(cachestore.ChunkSize), source: whole.source}
	if as != peeking {
		if part.Start < f.delivered {
			part.End, part.source = min(part.End, f.delivered), Disk
		}
		f.delivered = max(f.delivered, part.End)
	}
	if whole.data != nil {
		part.data = buf[:copy(buf, whole.data[part.Start-whole.Start:part.End-whole.Start])]
	}
	return part, nil
}
