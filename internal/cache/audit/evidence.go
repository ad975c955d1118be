package audit

import (
	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// Evidence is a chunk with its receipt: what a witness has signed about some bytes of an object.
type Evidence struct {
	Object cachestore.ObjectID
	cachestore.Chunk
}

// Accusation returns the evidence in the form that the masters pass on.
func (e Evidence) Accusation(hint string) coordinator.Accusation {
	return coordinator.Accusation{Statement: peer.Statement(e.Object, e.Chunk), Signature: e.Receipt, Hint: hint}
}

// evidenceIn reads an accusation, and reports whether it is about a chunk.
func evidenceIn(a coordinator.Accusation) (Evidence, bool) {
	object, chunk, ok := peer.ReadStatement(a.Statement)
	chunk.Receipt = a.Signature
	return Evidence{object, chunk}, ok
}

func (e Evidence) span() byterange.Span { return chunks.SpanOf(e.Chunk) }
