package fetch

import (
	"context"

	"github.com/potluck-cache/potluck/internal/cache/chunks"
)

// Prefetch stores as much of want as members already hold, and returns how many
// bytes they sent.
func (f *Fetcher) Prefetch(ctx context.Context, item Item, want Span) (sent int64) {
	r := f.Open(item)
	defer r.Close()
	return r.Prefetch(ctx, want)
}

// Prefetch is Fetcher.Prefetch for an item that is open. It must come in place of any Read.
func (r *Reader) Prefetch(ctx context.Context, want Span) (sent int64) {
	d := r.download
	d.prefetch = true
	for want.Len() > 0 && d.usesCampus() {
		if held := chunks.Held(d.object, want); len(held) > 0 && held[0].Start == want.Start {
			want.Start = held[0].End
			continue
		}
		d.search(ctx, want.Start, d.campus.longPatience)
		if d.offers.Count(want.Start) == 0 {
			break
		}
		for slice := want.FirstCell(sliceSize); slice.Len() > 0; slice.Start = want.Start {
			data, source, err := r.Read(ctx, slice)
			if err != nil {
				return sent
			}
			want.Start += int64(len(data))
			if source == Peer {
				sent += int64(len(data))
			}
		}
	}
	return sent
}
