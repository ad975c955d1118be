package fetch

import (
	"context"

	"github.com/potluck-cache/potluck/internal/cache/chunks"
)

// Prefetch stores as much of want as members already hold, and returns how many
// bytes they sent. It takes no claim on what nobody has, since a crowd would
// then wait for a member that is not going to ask the origin.
func (f *Fetcher) Prefetch(ctx context.Context, item Item, want Span) (sent int64) {
	r := f.Open(item)
	defer r.Close()
	return r.Prefetch(ctx, want)
}

// Prefetch is Fetcher.Prefetch for an item that is open. It must come in place of any Read.
func (r *Reader) Prefetch(ctx context.Context, want Span) (sent int64) {
	r.speculative = true
	for want.Len() > 0 && r.usesCampus() {
		if held := chunks.Held(r.object, want); len(held) > 0 && held[0].Start == want.Start {
			want.Start = held[0].End
			continue
		}
		if r.offers.count(want.Start) == 0 {
			r.search(ctx, want.Start)
		}
		if r.offers.count(want.Start) == 0 {
			break
		}
		for stretch := want.FirstCell(stretchSize); stretch.Len() > 0; stretch.Start = want.Start {
			data, source, err := r.Read(ctx, stretch)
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
