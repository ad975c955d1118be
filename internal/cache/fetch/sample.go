package fetch

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// A name, a validator and a length can all agree while the bytes do not: a rule may be too wide, or an
// origin careless. So the start of what the origin sends a viewer is compared with the bytes that are held.

const (
	// SampleSize is past the tables that start every MPEG-TS segment alike, and fits one packet.
	SampleSize = 1 << 10
	// LeastSample is the fewest equal bytes that show that two URLs are one file.
	LeastSample = 64
	// maxVerified bounds the objects whose comparison is remembered.
	maxVerified = 16384
)

// ErrMismatch means that held bytes are not what the origin sends this viewer.
var ErrMismatch = errors.New("the held bytes differ from the origin's sample")

// Sample is bytes that the origin has just sent this viewer.
type Sample struct {
	Start int64
	Data  []byte
}

func (s Sample) span() Span { return byterange.SpanOf(s.Start, s.Data) }

func (s Sample) cut(span Span) []byte { return span.In(s.Start, s.Data) }

// alias is an object as one URL names it.
type alias struct {
	object cachestore.ObjectID
	name   string
}

// Verify compares a sample with what this machine holds, and keeps it for what peers will send. It must
// come before the first Read. After an error the Reader must not be read, and the viewer needs the origin.
func (r *Reader) Verify(ctx context.Context, sample Sample) error {
	r.download.originSample = sample
	held := r.peekLocal(ctx, sample.span())
	if len(held.Data) < LeastSample && r.download.item.Alias != "" {
		// What this viewer fetches will be stored beside the rest, so any of that must be tried.
		held = r.peekLocal(ctx, r.anyLocal())
	}
	_, err := r.download.compare(ctx, held)
	if errors.Is(err, ErrMismatch) {
		chunks.Discard(r.download.fetcher.store, r.download.object.ID())
	}
	return err
}

// anyLocal returns a span that is on disk or on its way there, or an empty one.
func (r *Reader) anyLocal() Span {
	if held := chunks.Held(r.download.object, r.download.item.whole()); len(held) > 0 {
		return slices.MaxFunc(held, func(a, b Span) int { return cmp.Compare(a.Len(), b.Len()) })
	}
	if running := r.runningFill(func(*fill) bool { return true }); running != nil {
		return running.span
	}
	return Span{}
}

func (r *Reader) runningFill(suits func(*fill) bool) *fill {
	d := r.download
	return r.fills().find(d.item.Resource, func(f *fill) bool { return f.download.id == d.id && !r.outdoes(f) && suits(f) })
}

// peekLocal returns a sample from the start of want, as far as it is on disk or in a running fill.
func (r *Reader) peekLocal(ctx context.Context, want Span) Sample {
	held := Sample{Start: want.Start}
	want = want.First(SampleSize)
	for want.Len() > 0 {
		data, err := chunks.Read(r.download.object, want, r.buf)
		if err != nil {
			data, err = r.peekFill(ctx, want)
		}
		if err != nil {
			break
		}
		held.Data = append(held.Data, data...)
		want.Start += int64(len(data))
	}
	return held
}

// peekFill goes back to the disk, where a fill that has just ended left its bytes.
func (r *Reader) peekFill(ctx context.Context, want Span) ([]byte, error) {
	running := r.runningFill(func(f *fill) bool { return f.isNear(want.Start) })
	if running == nil {
		return chunks.Read(r.download.object, want, r.buf)
	}
	r.demand(running, want)
	got, end := running.wait(ctx, want, r.buf, waiter{peeking: true})
	if end != waitServed {
		return nil, cachestore.ErrNotHeld
	}
	return got.data, nil
}

// verifyChunk comes before a peer's chunk is stored. After an error the rest comes from the origin.
func (d *download) verifyChunk(chunk cachestore.Chunk, data []byte) error {
	key := alias{d.object.ID(), d.item.Alias}
	if agreed, _ := d.fetcher.verified.Get(key); agreed && d.originSample.span().Within(chunks.SpanOf(chunk)).Len() <= 0 {
		return nil
	}
	compared, err := d.compare(d.fetcher.fills.ctx, Sample{chunk.Start, data})
	switch {
	case errors.Is(err, ErrMismatch):
		d.fetcher.contested.Set(key.object, true)
	case compared && key.name != "":
		d.fetcher.verified.Set(key, true)
	}
	if err != nil {
		d.avoidsPeers.Store(true)
	}
	return err
}

// compare checks bytes against the origin's sample, and reports whether there were enough to judge the name by.
// Under an alias, it asks for another sample if that one lies elsewhere.
func (d *download) compare(ctx context.Context, held Sample) (compared bool, err error) {
	truth := d.originSample
	both := truth.span().Within(held.span())
	if d.item.Alias != "" && max(both.Len(), 0) < int64(min(len(held.Data), LeastSample)) {
		both = held.span().First(SampleSize)
		truth.Start = both.Start
		if truth.Data, err = d.readOrigin(ctx, both); err != nil {
			return false, err
		}
	}
	if both.Len() > 0 && !bytes.Equal(truth.cut(both), held.cut(both)) {
		d.noteMismatch()
		return false, ErrMismatch
	}
	return both.Len() >= LeastSample, nil
}

// noteMismatch is for a difference that proves nothing against any member.
func (d *download) noteMismatch() {
	d.fetcher.Mismatches.Add(1)
	d.avoidsPeers.Store(true)
	if d.item.Alias != "" {
		chunks.Discard(d.fetcher.store, d.object.ID())
		d.item.OnAliasMismatch()
	}
}
