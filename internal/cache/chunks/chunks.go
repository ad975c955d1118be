// Package chunks reads and writes the store's objects in byterange.Spans, and cuts bytes into chunks.
package chunks

import (
	"iter"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// SpanOf returns the bytes that a chunk covers.
func SpanOf(chunk cachestore.Chunk) byterange.Span { return byterange.Span(chunk.Span) }

// Held returns the runs of span that an object has, in order.
func Held(object *cachestore.Object, span byterange.Span) []byterange.Span {
	var runs []byterange.Span
	for _, run := range object.Held(cachestore.Span(span)) {
		runs = append(runs, byterange.Span(run))
	}
	return runs
}

// Holds reports whether an object has all of span.
func Holds(object *cachestore.Object, span byterange.Span) bool {
	return object.Holds(cachestore.Span(span))
}

// Read returns the first bytes of span, in buf or in the store's own memory.
func Read(object *cachestore.Object, span byterange.Span, buf []byte) ([]byte, error) {
	return object.Read(cachestore.Span(span), buf)
}

// Cut yields the chunks of data that this machine fetched from the origin at offset, each with its bytes.
func Cut(offset int64, data []byte) iter.Seq2[cachestore.Chunk, []byte] {
	return func(yield func(cachestore.Chunk, []byte) bool) {
		for rest := byterange.SpanOf(offset, data); rest.Len() > 0; {
			cell := rest.FirstCell(cachestore.ChunkSize)
			part := cell.In(offset, data)
			if !yield(cachestore.NewChunk(cell.Start, part), part) {
				return
			}
			rest.Start = cell.End
		}
	}
}

// Discard removes an object, if it is held, once its readers have finished.
func Discard(store *cachestore.Store, id cachestore.ObjectID) {
	if object, ok := store.Find(id); ok {
		object.Discard()
		object.Close()
	}
}
