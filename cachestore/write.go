package cachestore

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"
)

// maxChunksPerCell stops a run of tiny range requests from bloating the index.
const maxChunksPerCell = 256

// Put stores a chunk whose digest the caller has computed or checked. Where it
// disagrees with held bytes, a chunk from the origin replaces them and a chunk
// from a peer gets ErrConflict.
func (o *Object) Put(chunk Chunk, data []byte) error {
	if chunk.Start < 0 || chunk.Len() <= 0 || chunk.End > o.record.Length ||
		chunk.Len() != int64(len(data)) || chunk.FirstCell(ChunkSize) != chunk.Span {
		return fmt.Errorf("bytes %d to %d are not a chunk of an object of %d", chunk.Start, chunk.End, o.record.Length)
	}
	room := chunk.Len() + objectOverhead
	// An object that can never fit must not empty the store on its way through.
	if err := o.store.reserve(room, o.record.Length <= o.store.Usage().MaxSize); err != nil {
		return err
	}
	defer o.store.unreserve(room)

	o.video.mu.Lock()
	defer o.video.mu.Unlock()
	err := o.put(chunk, data)
	if !errors.Is(err, ErrConflict) && !errors.Is(err, ErrRemoved) && !errors.Is(err, ErrFull) {
		o.store.recordError(err)
	}
	return err
}

func (o *object) put(chunk Chunk, data []byte) error {
	if err := o.create(); err != nil {
		return err
	}
	if err := o.detectChange(); err != nil {
		return err
	}
	outdated, redundant, err := o.compare(chunk, data)
	if err != nil || redundant {
		return err
	}
	if len(o.chunks.touching(cellOf(chunk.Start)))-len(outdated) >= maxChunksPerCell {
		return ErrFull
	}
	if err := o.writeFile(data, chunk.Start); err != nil {
		return err
	}
	return o.replace(outdated, &chunk)
}

func cellOf(offset int64) Span {
	start := offset - offset%ChunkSize
	return Span{start, start + ChunkSize}
}

// compare holds a new chunk against those it overlaps. It returns the ones that
// must go, and whether the new chunk adds nothing.
func (o *object) compare(chunk Chunk, data []byte) (outdated chunkList, redundant bool, err error) {
	for _, old := range o.chunks.touching(chunk.Span) {
		stored, intact, err := readVerified(o.file, old, make([]byte, old.Len()))
		// Only the same bytes may replace what cannot be read. Writing them mends a bad sector.
		if err != nil && (old.Span != chunk.Span || old.digest != chunk.Digest) {
			return nil, false, err
		}
		both := old.Within(chunk.Span)
		agree := bytes.Equal(stored[both.Start-old.Start:both.End-old.Start], data[both.Start-chunk.Start:both.End-chunk.Start])
		switch {
		case intact && !agree && len(chunk.Receipt) > 0:
			return nil, false, ErrConflict
		case intact && agree && both == chunk.Span:
			return nil, true, nil
		case !intact || !agree || both == old.Span:
			outdated = append(outdated, old)
		}
	}
	return outdated, false, nil
}

// replace drops chunks of one cell and adds another, if given, in one index transaction.
func (o *object) replace(dropped chunkList, added *Chunk) error {
	var e writeBatch
	var cell Span
	for _, old := range dropped {
		cell = cellOf(old.Start)
		e.delete(chunkKey(o.id, old.Start))
	}
	if added != nil {
		cell = cellOf(added.Start)
		e.set(chunkKey(o.id, added.Start), chunkValue(*added))
	}
	before := slices.Clone(o.chunks.touching(cell))
	for _, old := range dropped {
		o.chunks = o.chunks.without(old.Span)
	}
	if added != nil {
		o.chunks = o.chunks.with(heldChunk{Span: added.Span, digest: added.Digest, checked: time.Now().Unix()})
	}
	grown := o.chunks.bytesIn(cell) - before.bytesIn(cell)
	err := o.store.commit(o.video, e, func(r *videoRecord) { r.Bytes, r.LastUsed = r.Bytes+grown, time.Now() })
	if err != nil && added != nil {
		o.chunks = o.chunks.without(added.Span)
	}
	return err
}
