package fetch

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
)

// fillTable lists the running fills, so that readers of the same bytes share one, and owns their goroutines.
type fillTable struct {
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup

	// mu also guards each fill's count of readers. A fill's own mutex may be taken under it, never the other way round.
	mu         sync.Mutex
	byResource map[string][]*fill
	byVideo    map[string][]*fill // the earliest first
}

func newFillTable() *fillTable {
	ctx, stop := context.WithCancel(context.Background())
	return &fillTable{ctx: ctx, stop: stop, byResource: map[string][]*fill{}, byVideo: map[string][]*fill{}}
}

func (t *fillTable) close() {
	t.mu.Lock()
	t.stop()
	t.mu.Unlock()
	t.running.Wait()
}

// find returns a running fill of a resource that suits, or nil.
func (t *fillTable) find(resource string, suits func(*fill) bool) *fill {
	t.mu.Lock()
	defer t.mu.Unlock()
	fills := t.byResource[resource]
	if i := slices.IndexFunc(fills, suits); i >= 0 {
		return fills[i]
	}
	return nil
}

// join attaches a reader to a running fill that is at or near the start of want, or else to a new one.
// waits is false for bytes that are read ahead.
func (t *fillTable) join(r *Reader, want Span, waits bool) *fill {
	span := want.FirstCell(sliceSize)
	if r.bypassDisk {
		span = want.FirstCell(cachestore.ChunkSize)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	var chosen *fill
	for _, running := range t.byResource[r.download.item.Resource] {
		if !r.mayJoin(running) {
			continue
		}
		if running.isNear(span.Start) {
			chosen = running
		} else if running.span.Start > span.Start {
			span.End = min(span.End, running.span.Start)
		}
	}
	if chosen == nil {
		chosen = newFill(t.ctx, r.download, span, want.End, r.bypassDisk)
		defer t.start(chosen, r.latest) // once it knows whether anyone waits
		r.latest, r.bypassDisk = chosen, false
	}
	if waits {
		r.demand(chosen, want)
	}
	chosen.readers++
	return chosen
}

// start needs t.mu. previous may be nil.
func (t *fillTable) start(f, previous *fill) {
	if err := f.ctx.Err(); err != nil {
		f.setEnd(fillAbandoned, err)
		return
	}
	d := f.download
	if d.campus != nil && d.item.Shared() {
		f.promise = d.campus.Promises.Make(claimKey(d.item.Resource, f.span.Start), f.span)
	}
	t.byResource[d.item.Resource] = append(t.byResource[d.item.Resource], f)
	t.byVideo[d.item.Video.ID] = append(t.byVideo[d.item.Video.ID], f)
	d.users.Add(1)
	previousDone := make(chan struct{})
	if previous == nil {
		close(previousDone)
	} else {
		previousDone = previous.done
	}
	t.running.Go(func() {
		defer d.release()
		end, err := f.run(previousDone)
		if f.promise.Followed() {
			d.crowd.Store(true)
		}
		f.promise.Release()
		t.remove(f)
		f.setEnd(end, err)
	})
}

func (t *fillTable) remove(f *fill) {
	t.mu.Lock()
	defer t.mu.Unlock()
	unlist(t.byResource, f.download.item.Resource, f)
	unlist(t.byVideo, f.download.item.Video.ID, f)
	f.cancel()
	for _, other := range t.byVideo[f.download.item.Video.ID] {
		if other.download.prefetch {
			other.review.Wake() // it may have been waiting for this one
		}
	}
}

func unlist(lists map[string][]*fill, key string, f *fill) {
	lists[key] = slices.DeleteFunc(lists[key], func(other *fill) bool { return other == f })
	if len(lists[key]) == 0 {
		delete(lists, key)
	}
}

// hasMoreUrgent reports whether a fill that nobody waits for should leave the link to another. It gives way to any that
// is late. A prefetch also gives way to a viewer of its own bytes, and begins only after the earlier fills of its video.
func (t *fillTable) hasMoreUrgent(f *fill) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	earlier := true
	for _, other := range t.byVideo[f.download.item.Video.ID] {
		switch {
		case other == f:
			earlier = false
		case other.late.Load() && (f.download.prefetch || other.download == f.download):
			return true
		case f.download.prefetch && other.isDemanded() && other.download.id == f.download.id && other.span.Within(f.span).Len() > 0:
			return true
		case f.download.prefetch && len(f.peerWorkers) == 0 && (earlier || other.isDemanded()):
			return true
		}
	}
	return false
}

// leave detaches a reader. A fill that nobody here or elsewhere waits for is stopped,
// unless it has every byte: stopping would then only break a connection that the next fill needs.
func (t *fillTable) leave(f *fill) {
	t.mu.Lock()
	defer t.mu.Unlock()
	f.readers--
	if f.readers > 0 || f.ctx.Err() != nil || f.hasAll() {
		return
	}
	if !f.promise.Followed() {
		f.cancel()
		return
	}
	linger := time.AfterFunc(lingerTimeout, f.cancel)
	context.AfterFunc(f.ctx, func() { linger.Stop() })
}
