package peer

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/internal/member"
)

const statementKind = "chunk"

// errUntrusted means that a chunk's witness is not one whose word this member takes. The sender may be honest.
var errUntrusted = errors.New("the chunk's witness is not trusted")

// Witnesses says whose receipts are taken. An *audit.Witnesses does.
type Witnesses interface {
	Trusts(certs.Member) bool
	Lied(id string) bool
}

// Statement is what a witness signs. It names the object and the place, so a receipt fits nowhere else.
func Statement(object cachestore.ObjectID, chunk cachestore.Chunk) []byte {
	return slices.Concat([]byte(statementKind), object[:], chunkPlace(chunk))
}

// ReadStatement undoes Statement, and reports whether the text is one.
func ReadStatement(statement []byte) (object cachestore.ObjectID, chunk cachestore.Chunk, ok bool) {
	rest, ok := bytes.CutPrefix(statement, []byte(statementKind))
	if !ok || len(rest) != idSize+placeSize {
		return object, chunk, false
	}
	chunk, ok = readPlace(rest[idSize:])
	return cachestore.ObjectID(rest), chunk, ok
}

func checkReceipt(identity member.Identity, witnesses Witnesses, object cachestore.ObjectID, chunk cachestore.Chunk) error {
	witness, err := identity.Verify(Statement(object, chunk), chunk.Receipt)
	if witness.ID != "" && !witnesses.Trusts(witness) {
		return errors.Join(errStopped, errUntrusted) // the sender may not know
	}
	if err != nil {
		return fmt.Errorf("%w: %w", errBadChunk, err)
	}
	return nil
}

// readWithReceipt reads the chunk at offset, with a receipt that others will take.
func (s *Server) readWithReceipt(
	id cachestore.ObjectID, object *cachestore.Object, offset int64, buf []byte,
) (cachestore.Chunk, []byte, bool) {
	if !object.Shared() {
		return cachestore.Chunk{}, nil, false
	}
	chunk, data, err := object.ReadChunk(offset, buf)
	if err != nil {
		return chunk, nil, false
	}
	if len(chunk.Receipt) == 0 {
		chunk.Receipt = s.Identity.Sign(Statement(id, chunk))
		return chunk, data, true
	}
	_, err = s.Identity.Signer(chunk.Receipt) // one from a revoked witness or another campus would only be refused
	return chunk, data, err == nil
}
