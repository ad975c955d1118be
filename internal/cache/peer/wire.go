// Package peer moves chunks between members. Origins publish no hashes, so the
// member that fetched a chunk (its witness) signs a receipt, which travels with
// the chunk and is checked before a player sees a byte.
package peer

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// A transfer is a run of frames, each starting with its kind.
const (
	// frameChunk: start (8 bytes), length (4), SHA-256, receipt length (2), receipt, data.
	frameChunk = 1
	// frameProgress: how far the bytes have come from the origin (8).
	frameProgress = 2

	idSize        = len(cachestore.ObjectID{})
	placeSize     = 8 + 4 + sha256.Size
	chunkHeadSize = placeSize + 2
	maxReceipt    = 2048
	maxOfferSpans = 256
	maxOfferBytes = 32 << 10
)

// errBadChunk marks what only a broken or dishonest peer sends.
var errBadChunk = errors.New("the peer sent a bad chunk")

// route returns the path and query that ask something about a span of an object.
func route(object cachestore.ObjectID, what string, span byterange.Span) string {
	return fmt.Sprintf("/v1/objects/%x/%s?start=%d&end=%d", object, what, span.Start, span.End)
}

func keyText(key member.Key) string { return base64.RawURLEncoding.EncodeToString(key[:]) }

func parseKey(text string) (key member.Key, ok bool) {
	decoded, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil || len(decoded) != len(key) {
		return key, false
	}
	return member.Key(decoded), true
}

func chunkPlace(chunk cachestore.Chunk) []byte {
	place := binary.BigEndian.AppendUint64(make([]byte, 0, chunkHeadSize), uint64(chunk.Start))
	place = binary.BigEndian.AppendUint32(place, uint32(chunk.Len()))
	return append(place, chunk.Digest[:]...)
}

func readPlace(place []byte) (chunk cachestore.Chunk, possible bool) {
	chunk.Start = int64(binary.BigEndian.Uint64(place))
	chunk.End = chunk.Start + int64(binary.BigEndian.Uint32(place[8:]))
	chunk.Digest = [sha256.Size]byte(place[12:])
	return chunk, chunk.Start >= 0 && chunk.End > chunk.Start && chunk.FirstCell(cachestore.ChunkSize) == chunk.Span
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
		return chunk, nil, unexpectedEOF(err)
	}
	chunk, possible := readPlace(head[:])
	receiptSize := binary.BigEndian.Uint16(head[placeSize:])
	if !possible || receiptSize > maxReceipt {
		return chunk, nil, fmt.Errorf("%w: its size or place is impossible", errBadChunk)
	}
	chunk.Receipt, data = make([]byte, receiptSize), buf[:chunk.Len()]
	for _, part := range [][]byte{chunk.Receipt, data} {
		if _, err := io.ReadFull(from, part); err != nil {
			return chunk, nil, unexpectedEOF(err)
		}
	}
	if sha256.Sum256(data) != chunk.Digest {
		return chunk, nil, fmt.Errorf("%w: its bytes do not match its digest", errBadChunk)
	}
	return chunk, data, nil
}

// unexpectedEOF keeps an end inside a frame from looking like the end of the transfer.
func unexpectedEOF(err error) error {
	if err == io.EOF {
		return io.ErrUnexpectedEOF
	}
	return err
}
