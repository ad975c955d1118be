package peer

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
)

// Evidence is a chunk with its receipt: a witness's signed word on some bytes of an object.
type Evidence struct {
	Object cachestore.ObjectID
	cachestore.Chunk
}

// Accusation returns the evidence in the form that the masters pass on.
func (e Evidence) Accusation(hint string) coordinator.Accusation {
	return coordinator.Accusation{Statement: statement(e.Object, e.Chunk), Signature: e.Receipt, Hint: hint}
}

// EvidenceIn reads an accusation, and reports whether it is about a chunk.
func EvidenceIn(a coordinator.Accusation) (e Evidence, ok bool) {
	rest, ok := bytes.CutPrefix(a.Statement, []byte(statementKind))
	if !ok || len(rest) != len(e.Object)+placeSize {
		return e, false
	}
	e.Object = cachestore.ObjectID(rest)
	e.Chunk, ok = readPlace(rest[len(e.Object):])
	e.Receipt = a.Signature
	return e, ok
}

func readPlace(place []byte) (chunk cachestore.Chunk, possible bool) {
	chunk.Start = int64(binary.BigEndian.Uint64(place))
	chunk.End = chunk.Start + int64(binary.BigEndian.Uint32(place[8:]))
	chunk.Digest = [sha256.Size]byte(place[12:])
	return chunk, chunk.Start >= 0 && chunk.End > chunk.Start && chunk.FirstCell(cachestore.ChunkSize) == chunk.Span
}
