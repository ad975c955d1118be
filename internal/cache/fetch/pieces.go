package fetch

import (
	"cmp"
	"slices"
)

// piece is a run of a fill's bytes. They are in data while they arrive, and stay there if the store refuses them.
type piece struct {
	Span
	source Source
	data   []byte
	// growing marks the start of a chunk that is still coming from the origin. The origin's next piece replaces it.
	growing bool
}

// pieces are in order, and do not overlap. Sources may race, and a byte counts for the first that brought it.
type pieces []piece

// with returns the pieces, with whatever of p they lack.
func (all pieces) with(p piece) pieces {
	if p.source == Origin {
		all = slices.DeleteFunc(all, func(old piece) bool { return old.growing })
	}
	for gap := all.firstGap(p.Span); gap.Len() > 0; gap = all.firstGap(Span{Start: gap.End, End: p.End}) {
		part := piece{Span: gap, source: p.source, growing: p.growing}
		if p.data != nil {
			part.data = gap.In(p.Start, p.data)
		}
		i, _ := slices.BinarySearchFunc(all, gap.Start, func(old piece, start int64) int { return cmp.Compare(old.Start, start) })
		all = slices.Insert(all, i, part)
	}
	return all
}

// firstGap returns the first run of span that no piece has. If there is none, it is empty and at the end of span.
func (all pieces) firstGap(span Span) Span {
	for _, p := range all {
		if p.Start > span.Start {
			span.End = min(span.End, p.Start)
			break
		}
		span.Start = max(span.Start, p.End)
	}
	span.Start = min(span.Start, span.End)
	return span
}

// lacking counts the bytes of span that no piece has.
func (all pieces) lacking(span Span) int64 {
	n := span.Len()
	for _, p := range all {
		n -= max(0, p.Within(span).Len())
	}
	return n
}
