package fetch

import (
	"context"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/peer"
)

// Expected is bytes that will reach this member with no fill, by way of Keep. Followers may wait for them. It must be released.
type Expected struct {
	campus   *Campus
	claims   []coordinator.Claim
	promises []*peer.Promise
}

// Expect promises a span to the campus, if the item is shared.
func (f *Fetcher) Expect(item Item, span Span) *Expected {
	x := &Expected{campus: f.campus}
	for span.Len() > 0 && f.onCampus() && item.Shared() {
		cell := span.FirstCell(sliceSize)
		claim := claimOn(item.Resource, cell)
		x.claims, x.promises = append(x.claims, claim), append(x.promises, f.campus.Promises.Make(claim.Key, cell))
		span.Start = cell.End
	}
	return x
}

// Claim has later requesters pointed at this member. The bytes are coming anyway, so the answer does not matter.
func (x *Expected) Claim(ctx context.Context) {
	for _, claim := range x.claims {
		asking, cancel := context.WithTimeout(ctx, x.campus.longPatience())
		x.campus.Directory.Claim(asking, claim)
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
