package fetch

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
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

func (s Sample) span() Span { return Span{Start: s.Start, End: s.Start + int64(len(s.Data))} }

func (s Sample) cut(span Span) []byte { return s.Data[span.Start-s.Start : span.End-s.Start] }

// alias is an object as one URL names it.
type alias struct {
	object cachestore.ObjectID
	name   string
}

// Verify compares a sample with what this machine holds, and keeps it for what peers will send. It must
// come before the first Read. After an error the Reader must not be read, and the viewer needs the origin.
func (r *Reader) Verify(ctx context.Context, sample Sample) error {
	r.originSample = sample
	held := r.peekLocal(ctx, sample.span())
	if len(held.Data) < LeastSample && r.item.Alias != "" {
		// What this viewer fetches will be stored beside the rest, so any of that must be tried.
		held = r.peekLocal(ctx, r.anyLocal())
	}
	_, err := r.compare(held)
	if errors.Is(err, ErrMismatch) {
		r.discard()
	}
	return err
}

// anyLocal returns a span that is on disk or on its way there, or an empty one.
func (r *Reader) anyLocal() Span {
	if held := chunks.Held(r.object, Span{End: r.item.Object.Length}); len(held) > 0 {
		return slices.MaxFunc(held, func(a, b Span) int { return cmp.Compare(a.Len(), b.Len()) })
	}
	if running := r.runningFill(func(*fill) bool { return true }); running != nil {
		return running.span
	}
	return Span{}
}

func (r *Reader) runningFill(suits func(*fill) bool) *fill {
	r.mu.Lock()
	defer r.mu.Unlock()
	fills := r.fills[r.item.Resource]
	if i := slices.IndexFunc(fills, func(f *fill) bool { return f.object.ID() == r.object.ID() && suits(f) }); i >= 0 {
		return fills[i]
	}
	return nil
}

// peekLocal returns a sample from the start of want, as far as it is on disk or in a running fill.
func (r *Reader) peekLocal(ctx context.Context, want Span) Sample {
	held := Sample{Start: want.Start}
	want.End = min(want.End, want.Start+SampleSize)
	for want.Len() > 0 {
		data, err := chunks.Read(r.object, want, r.buf)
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
		return chunks.Read(r.object, want, r.buf)
	}
	data, _, err := running.read(ctx, want, r.buf, peeking)
	return data, err
}

// verifyChunk comes before a peer's chunk is stored. After an error the rest comes from the origin.
func (e *errand) verifyChunk(chunk cachestore.Chunk, data []byte) error {
	key := alias{e.object.ID(), e.item.Alias}
	if agreed, _ := e.verified.Get(key); agreed && e.originSample.span().Within(chunks.SpanOf(chunk)).Len() <= 0 {
		return nil
	}
	compared, err := e.compare(Sample{chunk.Start, data})
	switch {
	case errors.Is(err, ErrMismatch):
		e.contested.Set(key.object, true)
	case compared && key.name != "":
		e.verified.Set(key, true)
	}
	if err != nil {
		e.disputed.Store(true)
	}
	return err
}

// compare holds bytes against the origin's sample, and reports whether there were enough to judge the name by.
// Under an alias, it asks for another sample if that one lies elsewhere.
func (e *errand) compare(held Sample) (compared bool, err error) {
	truth := e.originSample
	both := truth.span().Within(held.span())
	if e.item.Alias != "" && max(both.Len(), 0) < int64(min(len(held.Data), LeastSample)) {
		both = Span{Start: held.Start, End: held.Start + int64(min(len(held.Data), SampleSize))}
		truth.Start = both.Start
		if truth.Data, err = e.askOrigin(both); err != nil {
			return false, err
		}
	}
	if both.Len() > 0 && !bytes.Equal(truth.cut(both), held.cut(both)) {
		e.noteMismatch()
		return false, ErrMismatch
	}
	return both.Len() >= LeastSample, nil
}

// noteMismatch is for a difference that proves nothing against any member.
func (e *errand) noteMismatch() {
	e.Audits.Mismatches.Add(1)
	e.disputed.Store(true)
	if e.item.Alias != "" {
		e.discard()
		e.item.OnAliasMismatch()
	}
}

// discard removes the object once its readers have finished. It works after the errand has ended too.
func (e *errand) discard() {
	if object, ok := e.store.Find(e.object.ID()); ok {
		object.Discard()
		object.Close()
	}
}
