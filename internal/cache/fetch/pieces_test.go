package fetch

import (
	"bytes"
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestPiecesFromRacingSourcesMakeOneWhole(t *testing.T) {
	const size = 64
	random := rand.New(rand.NewPCG(1, 2))
	for range 500 {
		var all pieces
		var first [size]Source
		for range 12 {
			start := random.Int64N(size)
			p := piece{Span: Span{Start: start, End: start + 1 + random.Int64N(size-start)}, source: Peer + Source(random.IntN(2))}
			p.data = p.In(0, film)
			all = all.with(p)
			for i := p.Start; i < p.End; i++ {
				first[i] = cmp.Or(first[i], p.source)
			}
		}
		var got [size]Source
		for i, p := range all {
			if i > 0 && p.Start < all[i-1].End || !bytes.Equal(p.data, p.In(0, film)) {
				t.Fatalf("piece %d of %+v", i, all)
			}
			for offset := p.Start; offset < p.End; offset++ {
				got[offset] = p.source
			}
		}
		equal(t, "who brought each byte", got, first)
		firstLacking := slices.Index(append(first[:], Disk), Disk)
		equal(t, "the first gap", all.firstGap(Span{End: size}).Start, int64(firstLacking))
	}
}
