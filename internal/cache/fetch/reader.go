package fetch

import (
	"context"
	"errors"
	"slices"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
)

// Reader reads one item for one viewer. It is not safe for concurrent use.
type Reader struct {
	*errand
	lead    *Lead
	buf     []byte
	joined  []*fill // the one being read, then those ahead of it
	latest  *fill   // the last that this reader started
	failed  *fill   // not to be joined again
	damaged bool    // the disk lost the bytes just asked for
}

// Open returns a Reader, which must be closed.
func (f *Fetcher) Open(item Item) *Reader {
	e := &errand{Fetcher: f, item: item, object: f.store.Object(item.Video, item.Object)}
	e.users.Store(1)
	if contested, _ := f.contested.Get(e.object.ID()); contested {
		e.disputed.Store(true)
	}
	if item.Alias == "" { // under an alias, the origin's answer to this viewer proves nothing of another's
		e.holdTrials()
	}
	return &Reader{errand: e, buf: chunks.GetBuffer()}
}

// Object returns the stored object behind the Reader.
func (r *Reader) Object() *cachestore.Object { return r.object }

// Video names the video that is being read.
func (r *Reader) Video() cachestore.Video { return r.item.Video }

// Adopt hands over the origin's answer to the viewer's own request, so that it
// is not asked for twice. It must come before the first Read.
func (r *Reader) Adopt(answer Stream) { r.line = &originLine{Stream: answer, own: true, first: true} }

// AdoptAsFallback is Adopt for an answer that is read only where the campus lacks the bytes.
func (r *Reader) AdoptAsFallback(answer Stream) { r.line = &originLine{Stream: answer, own: true} }

// AvoidPeers keeps the Reader from taking bytes from the campus. It must come before the first Read.
func (r *Reader) AvoidPeers() { r.disputed.Store(true) }

// Begin starts to fetch want, if its first byte is missing, so that the caller can do other work before it reads.
func (r *Reader) Begin(want Span) {
	if want.Len() > 0 && !chunks.Holds(r.object, Span{Start: want.Start, End: want.Start + 1}) {
		r.join(want)
		r.lead.Release()
	}
}

// Read returns the first bytes of want, as soon as there are any, and where
// they came from. They last until the next call. Bytes after them, within want,
// are fetched a little ahead.
func (r *Reader) Read(ctx context.Context, want Span) ([]byte, Source, error) {
	for {
		current := r.fillAt(want.Start)
		if current == nil {
			if data, err := chunks.Read(r.object, want, r.buf); err == nil {
				r.lead.Release()
				data, source := r.hand(want.Start, data, Disk)
				return data, source, nil
			}
			current = r.join(want)
			r.lead.Release()
		}
		as := guest
		if current.errand == r.errand {
			as = owner
		}
		data, source, err := current.read(ctx, want, r.buf, as)
		if err == nil {
			r.readAhead(want, source)
			data, source = r.hand(want.Start, data, source)
			return data, source, nil
		}
		r.leaveAll()
		r.failed, r.damaged = current, errors.Is(err, errLost)
		// Another viewer's fill may have failed for a reason of theirs. Our own
		// failure is the origin's, and the player should see it as it would without us.
		if ctx.Err() != nil || current.errand == r.errand && !r.damaged {
			return nil, Origin, err
		}
	}
}

// ReadAll returns all of want, and where its first byte came from.
func (r *Reader) ReadAll(ctx context.Context, want Span) (all []byte, first Source, err error) {
	all = make([]byte, 0, want.Len())
	for rest := want; rest.Len() > 0; {
		data, source, err := r.Read(ctx, rest)
		if err != nil {
			return nil, source, err
		}
		if rest == want {
			first = source
		}
		all = append(all, data...)
		rest.Start += int64(len(data))
	}
	return all, first, nil
}

// fillAt returns the joined fill that covers offset, and leaves those before it.
func (r *Reader) fillAt(offset int64) *fill {
	for len(r.joined) > 0 && !r.joined[0].span.Has(offset) {
		r.leave(r.joined[0])
		r.joined = slices.Delete(r.joined, 0, 1)
	}
	if len(r.joined) == 0 {
		return nil
	}
	return r.joined[0]
}

// readAhead keeps the next stretch coming while this one is sent, or one from each of several holders.
func (r *Reader) readAhead(want Span, source Source) {
	for {
		rest := Span{Start: r.joined[len(r.joined)-1].span.End, End: want.End}
		ahead := 1
		if source == Peer {
			ahead = max(1, min(maxParallel, r.offers.count(rest.Start))-1)
		}
		if rest.Len() <= 0 || len(r.joined) > ahead {
			return
		}
		r.join(rest)
	}
}

// join attaches the reader to a running fill that is at or near the start of want, or else to a new one.
func (r *Reader) join(want Span) *fill {
	span := want.FirstCell(stretchSize)
	if r.damaged {
		span = want.FirstCell(cachestore.ChunkSize)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	var chosen *fill
	for _, running := range r.fills[r.item.Resource] {
		switch {
		case r.damaged || running == r.failed || running.object.ID() != r.object.ID() || running.ctx.Err() != nil:
		case running.isNear(span.Start):
			chosen = running
		case running.span.Start > span.Start:
			span.End = min(span.End, running.span.Start)
		}
	}
	if chosen == nil {
		chosen = r.startFill(span, want.End, r.latest, r.damaged)
		r.latest, r.damaged = chosen, false
	}
	chosen.readers++
	r.joined = append(r.joined, chosen)
	return chosen
}

func (r *Reader) leaveAll() {
	for _, f := range r.joined {
		r.leave(f)
	}
	r.joined = nil
}

// Close lets go of the item. Fills that others are reading go on.
func (r *Reader) Close() {
	r.lead.Release()
	r.leaveAll()
	chunks.PutBuffer(r.buf)
	r.release()
}
