// Package peer moves chunks between members. Origins publish no hashes, so the
// member that fetched a chunk (its witness) signs a receipt, which travels with
// the chunk and is checked before a player sees a byte.
package peer

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// A transfer is a run of frames, each starting with its kind.
const (
	// frameChunk: start (8 bytes), length (4), SHA-256, receipt length (2), receipt, data.
	frameChunk = 1
	// frameProgress: how far the bytes have come from the origin (8).
	frameProgress = 2

	statementKind = "chunk"
	placeSize     = 8 + 4 + sha256.Size
	chunkHeadSize = placeSize + 2
	maxReceipt    = 2048
	maxOfferSpans = 256
	maxOfferBytes = 32 << 10
)

// errBadChunk marks what only a broken or dishonest peer sends.
var errBadChunk = errors.New("the peer sent a bad chunk")

// Offer is what one holder has of an object, and how busy it is.
type Offer struct {
	Spans   []byterange.Span `json:"spans"`
	Uploads int              `json:"uploads"`
}

// statement is what a witness signs. It names the object and the place, so a receipt fits nowhere else.
func statement(object cachestore.ObjectID, chunk cachestore.Chunk) []byte {
	return append(slices.Concat([]byte(statementKind), object[:]), chunkPlace(chunk)...)
}

func chunkPlace(chunk cachestore.Chunk) []byte {
	place := binary.BigEndian.AppendUint64(make([]byte, 0, chunkHeadSize), uint64(chunk.Start))
	place = binary.BigEndian.AppendUint32(place, uint32(chunk.Len()))
	return append(place, chunk.Digest[:]...)
}

// chunkHead is a chunk's frame, up to its data.
func chunkHead(chunk cachestore.Chunk) []byte {
	head := append([]byte{frameChunk}, chunkPlace(chunk)...)
	return append(binary.BigEndian.AppendUint16(head, uint16(len(chunk.Receipt))), chunk.Receipt...)
}

func progressFrame(position int64) []byte {
	return binary.BigEndian.AppendUint64([]byte{frameProgress}, uint64(position))
}

// readChunk reads the rest of a chunk's frame into buf, and checks the data against the digest.
func readChunk(from io.Reader, buf []byte) (chunk cachestore.Chunk, data []byte, err error) {
	var head [chunkHeadSize]byte
	if _, err := io.ReadFull(from, head[:]); err != nil {
		return chunk, nil, cut(err)
	}
	chunk, possible := readPlace(head[:])
	receiptSize := binary.BigEndian.Uint16(head[placeSize:])
	if !possible || receiptSize > maxReceipt {
		return chunk, nil, fmt.Errorf("%w: its size or place is impossible", errBadChunk)
	}
	chunk.Receipt, data = make([]byte, receiptSize), buf[:chunk.Len()]
	for _, part := range [][]byte{chunk.Receipt, data} {
		if _, err := io.ReadFull(from, part); err != nil {
			return chunk, nil, cut(err)
		}
	}
	if sha256.Sum256(data) != chunk.Digest {
		return chunk, nil, fmt.Errorf("%w: its bytes do not match its digest", errBadChunk)
	}
	return chunk, data, nil
}

// cut keeps an end inside a frame from looking like the end of the transfer.
func cut(err error) error {
	if err == io.EOF {
		return io.ErrUnexpectedEOF
	}
	return err
}

// without returns the parts of spans that are in none of others.
func without(spans, others []byterange.Span) []byterange.Span {
	for _, other := range others {
		var rest []byterange.Span
		for _, span := range spans {
			rest = append(rest, byterange.Span{Start: span.Start, End: min(span.End, other.Start)}, byterange.Span{Start: max(span.Start, other.End), End: span.End})
		}
		spans = slices.DeleteFunc(rest, func(s byterange.Span) bool { return s.Len() <= 0 })
	}
	return spans
}
