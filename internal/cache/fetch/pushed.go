package fetch

import (
	"context"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/cache/peer"
)

// This file serves origins that cannot be asked for a span, and send what they
// choose. Their site handler tries Gather, and else relays the origin's answer
// and hands the media in it to Keep.

// Gather returns all of want from the disk and the campus, with where its first
// byte came from. After ErrUnavailable the claim on want may be this member's,
// and others will wait on an Expected for it.
func (f *Fetcher) Gather(ctx context.Context, item Item, want Span) (all []byte, first Source, err error) {
	item.Origin = nil
	for rest := want; rest.Len() > 0; rest.Start = want.Start + int64(len(all)) {
		// A new Reader looks again for holders, and a leader has become one by the second stretch.
		r := f.Open(item)
		data, source, err := r.ReadAll(ctx, rest.FirstCell(stretchSize))
		r.Close()
		switch {
		case err != nil:
			return nil, source, err
		case all == nil:
			all, first = data, source
		default:
			all = append(all, data...)
		}
	}
	return all, first, nil
}

// Holds reports whether the disk has all of a span.
func (f *Fetcher) Holds(item Item, span Span) bool {
	held := f.held(item, span)
	return len(held) == 1 && held[0] == span
}

func (f *Fetcher) held(item Item, span Span) []Span {
	object, ok := f.store.Find(item.Object.ID(item.Video.ID))
	if !ok {
		return nil
	}
	defer object.Close()
	return chunks.Held(object, span)
}

// Keep stores bytes that the origin sent.
func (f *Fetcher) Keep(item Item, offset int64, data []byte) error {
	e := &errand{Fetcher: f, item: item, object: f.store.Object(item.Video, item.Object)}
	defer e.object.Close()
	e.tryAgainst(Span{Start: offset, End: offset + int64(len(data))}, data)
	for len(data) > 0 {
		size := Span{Start: offset, End: offset + int64(len(data))}.FirstCell(cachestore.ChunkSize).Len()
		if err := e.put(cachestore.NewChunk(offset, data[:size]), data[:size]); err != nil {
			return err
		}
		offset, data = offset+size, data[size:]
	}
	return nil
}

// Expected is bytes that this member means to have soon, and that followers may wait for. It must be released.
type Expected struct {
	campus   *Campus
	claims   []coordinator.Claim
	promises []*peer.Promise
}

// Expect promises a span to the campus, if the item is shared.
func (f *Fetcher) Expect(item Item, span Span) *Expected {
	x := &Expected{campus: f.campus}
	for span.Len() > 0 && f.onCampus() && item.Shared() {
		cell := span.FirstCell(stretchSize)
		claim := coordinator.Claim{Key: claimKey(item.Resource, cell.Start), Start: cell.Start, End: cell.End}
		x.claims, x.promises = append(x.claims, claim), append(x.promises, f.campus.Promises.Make(claim.Key, cell))
		span.Start = cell.End
	}
	return x
}

// Claim has later askers pointed at this member. The bytes are coming anyway, so the answer does not matter.
func (x *Expected) Claim(ctx context.Context) {
	for _, claim := range x.claims {
		asking, cancel := context.WithTimeout(ctx, max(crowdPatience, x.campus.Patience))
		x.campus.Member.Claim(asking, claim)
		cancel()
	}
}

// Progress records how far the bytes have come, which keeps followers waiting.
func (x *Expected) Progress(position int64) {
	for _, promise := range x.promises {
		promise.Progress(position)
	}
}

// Release ends the promise, kept or not. A second call does nothing.
func (x *Expected) Release() {
	for _, promise := range x.promises {
		promise.Release()
	}
}

// Patience returns how long one peer or coordinator may keep a viewer waiting, or 0 with no campus.
func (f *Fetcher) Patience() time.Duration {
	if f.campus == nil {
		return 0
	}
	return f.campus.Patience
}
