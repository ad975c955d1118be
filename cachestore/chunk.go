package cachestore

import (
	"crypto/sha256"
	"slices"
	"sort"

	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// ChunkSize is the grid that chunks are cut on: none crosses a multiple of it.
const ChunkSize = 256 << 10

// Span is the bytes from Start up to, but not including, End.
type Span struct {
	Start int64 `json:"start"`
	End   int64 `json:"end"`
}

// Len returns the number of bytes in the span.
func (s Span) Len() int64 { return byterange.Span(s).Len() }

// Has reports whether the byte at offset is in the span.
func (s Span) Has(offset int64) bool { return byterange.Span(s).Has(offset) }

// Within returns the part of s inside other. Its Len is 0 or less if there is none.
func (s Span) Within(other Span) Span { return Span(byterange.Span(s).Within(byterange.Span(other))) }

// FirstCell returns the start of s, up to the next multiple of grid.
func (s Span) FirstCell(grid int64) Span { return Span(byterange.Span(s).FirstCell(grid)) }

// Chunk is a run of an object that one member fetched from the origin.
type Chunk struct {
	Span
	Digest [sha256.Size]byte
	// Receipt is signed by the member that fetched the chunk. It is
	// empty if this machine did, and such a chunk wins over any other.
	Receipt []byte
}

// NewChunk describes data that this machine fetched from the origin at offset.
func NewChunk(offset int64, data []byte) Chunk {
	return Chunk{Span: Span(byterange.SpanOf(offset, data)), Digest: sha256.Sum256(data)}
}

// heldChunk is what stays in memory of a stored chunk. Receipts stay in the index.
type heldChunk struct {
	Span
	digest  [sha256.Size]byte
	checked int64 // Unix seconds of the last check against the file; 0 for never
}

// chunkList is sorted by Start. Chunks may overlap, but none contains another,
// so the list is sorted by End too.
type chunkList []heldChunk

// after returns the index of the first chunk that ends after offset.
func (l chunkList) after(offset int64) int {
	return sort.Search(len(l), func(i int) bool { return l[i].End > offset })
}

// at returns the chunk that holds offset and reaches furthest, or nil.
func (l chunkList) at(offset int64) *heldChunk {
	i := sort.Search(len(l), func(i int) bool { return l[i].Start > offset }) - 1
	if i < 0 || !l[i].Has(offset) {
		return nil
	}
	return &l[i]
}

// touching returns the chunks that share a byte with span.
func (l chunkList) touching(span Span) chunkList {
	rest := l[l.after(span.Start):]
	return rest[:sort.Search(len(rest), func(i int) bool { return rest[i].Start >= span.End })]
}

// runs returns the held parts of span, with neighbours merged.
func (l chunkList) runs(span Span) []Span {
	var runs []Span
	for _, chunk := range l.touching(span) {
		part := chunk.Within(span)
		if last := len(runs) - 1; last >= 0 && part.Start <= runs[last].End {
			runs[last].End = part.End
		} else {
			runs = append(runs, part)
		}
	}
	return runs
}

// bytesIn counts the held bytes of span.
func (l chunkList) bytesIn(span Span) (n int64) {
	for _, run := range l.runs(span) {
		n += run.Len()
	}
	return n
}

func (l chunkList) with(chunk heldChunk) chunkList {
	return slices.Insert(l, l.after(chunk.End), chunk)
}

func (l chunkList) without(chunk Span) chunkList {
	if i := l.after(chunk.End - 1); i < len(l) && l[i].Span == chunk {
		return slices.Delete(l, i, i+1)
	}
	return l
}
