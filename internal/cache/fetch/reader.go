package fetch

import (
	"context"
	"slices"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/choice"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
)

// Reader reads one item for one viewer. It is not safe for concurrent use.
type Reader struct {
	download *download
	lock     *CacheLock // nil if no Lookup came first
	need     Need
	adopted  bool
	buf      []byte
	joined   []*fill // the one being read, then those ahead of it
	latest   *fill   // the last that this reader started
	failed   *fill   // not to be joined again
	// bypassDisk has the next fill keep its bytes in memory, because the disk has just lost them.
	bypassDisk bool
}

// Open returns a Reader, which must be closed.
func (f *Fetcher) Open(item Item) *Reader {
	if item.Segment != nil && f.campus != nil {
		f.sightings.NoteSize(item.request().rendition(), item.Object.Length)
	}
	return &Reader{download: f.newDownload(item), need: item.Need, buf: chunks.GetBuffer()}
}

// Object returns the stored object behind the Reader.
func (r *Reader) Object() *cachestore.Object { return r.download.object }

// Video names the video that is being read.
func (r *Reader) Video() cachestore.Video { return r.download.item.Video }

// Overtaken reports whether members hold the wanted bytes but were too slow. They may be of use if asked ahead of time.
func (r *Reader) Overtaken() bool { return r.download.overtaken.Load() }

// Adopt hands over the origin's answer to the viewer's own request, so that it is not asked
// for twice. It is read where the campus lacks the bytes. It must come before Verify and the first Read.
func (r *Reader) Adopt(answer Stream) {
	r.adopted = true
	r.download.stream = &originStream{Stream: answer, own: true, unread: true}
}

// AdoptPreferred is Adopt for an answer that is read before the campus is asked.
func (r *Reader) AdoptPreferred(answer Stream) {
	r.Adopt(answer)
	r.download.stream.preferred = true
}

// AvoidPeers keeps the Reader from taking bytes from the campus. It must come before the first Read.
func (r *Reader) AvoidPeers() { r.download.avoidsPeers.Store(true) }

// Begin starts to fetch want, if its first byte is missing, so that the caller can do other work before it reads.
func (r *Reader) Begin(want Span) {
	if want.Len() > 0 && !chunks.Holds(r.download.object, want.First(1)) {
		r.join(want, true)
		r.lock.Release()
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

// serve is the result of a Read. Bytes that a peer sent count as the peer's when a player first has them, even from disk.
func (r *Reader) serve(offset int64, data []byte, source Source) ([]byte, Source, error) {
	if source == Origin || r.download.prefetch {
		return data, source, nil
	}
	data, fromPeer := r.download.audit.Serving(offset, data)
	if fromPeer {
		return data, Peer, nil
	}
	if source == Disk {
		r.download.object.Reused(len(data))
	}
	return data, source, nil
}

// joinedFillAt returns the joined fill that covers offset, or nil, and leaves those before it.
func (r *Reader) joinedFillAt(offset int64) *fill {
	for len(r.joined) > 0 && !r.joined[0].span.Has(offset) {
		r.fills().leave(r.joined[0])
		r.joined = slices.Delete(r.joined, 0, 1)
	}
	if len(r.joined) == 0 {
		return nil
	}
	return r.joined[0]
}

// readAhead keeps the next slice coming while this one is sent, or one from each of several holders.
func (r *Reader) readAhead(want Span, source Source) {
	for {
		rest := Span{Start: r.joined[len(r.joined)-1].span.End, End: want.End}
		ahead := 1
		if source == Peer {
			ahead = max(1, min(choice.MaxHolders, r.download.offers.Count(rest.Start))-1)
		}
		if rest.Len() <= 0 || len(r.joined) > ahead {
			return
		}
		r.join(rest, r.need.Duration > 0) // a player needs the whole of a segment
	}
}

func (r *Reader) fills() *fillTable { return r.download.fetcher.fills }

func (r *Reader) join(want Span, waits bool) *fill {
	joined := r.fills().join(r, want, waits)
	r.joined = append(r.joined, joined)
	return joined
}

// demand tells a fill that the viewer waits for it.
func (r *Reader) demand(f *fill, want Span) {
	if r.need.Duration == 0 && r.need.Span.End != want.End {
		r.need.Span = want // as it was at the start of this read
	}
	if !r.download.prefetch {
		f.demand(r.need)
	}
}

func (r *Reader) mayJoin(f *fill) bool {
	return !r.bypassDisk && f != r.failed && !r.outdoes(f) && f.download.object.ID() == r.download.object.ID() && f.ctx.Err() == nil
}

// outdoes reports whether the Reader has an answer of the origin's that a prefetch's fill would have to ask for again.
func (r *Reader) outdoes(f *fill) bool { return r.adopted && f.download.prefetch && !f.isDemanded() }

func (r *Reader) leaveAll() {
	for _, f := range r.joined {
		r.fills().leave(f)
	}
	r.joined = nil
}

// Close lets go of the item. Fills that others are reading go on.
func (r *Reader) Close() {
	r.lock.Release()
	r.leaveAll()
	chunks.PutBuffer(r.buf)
	r.download.release()
}
