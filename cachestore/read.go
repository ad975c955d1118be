package cachestore

import (
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"time"
)

// recheckAfter bounds how long corruption that leaves a file's time alone can go unseen.
const recheckAfter = 10 * time.Minute

// Read returns held bytes from the start of want, up to the end of one chunk at
// most. The result must not be changed, and may lie in buf, which must have room
// for ChunkSize bytes. The error is ErrNotHeld if the first byte is missing, unreadable or failed its check.
func (o *Object) Read(want Span, buf []byte) ([]byte, error) {
	if chunk, data := o.inMemory(want.Start); data != nil {
		return chunk.cut(data, want), nil
	}
	chunk, file, ok := o.locate(want.Start)
	if !ok {
		return nil, ErrNotHeld
	}
	part := chunk.Within(want)
	hot := o.store.memory.wants(chunk, part.Len())
	if chunk.recentlyChecked() && !hot {
		if _, err := file.ReadAt(buf[:part.Len()], part.Start); err == nil && o.unchangedSince(file) {
			return buf[:part.Len()], nil
		}
	}
	data, err := o.readAndCheck(chunk, file, buf)
	if err != nil {
		return nil, err
	}
	if hot {
		o.store.memory.keep(chunk, data)
	}
	return chunk.cut(data, want), nil
}

// cut returns the part of the chunk's data that lies in want.
func (c heldChunk) cut(data []byte, want Span) []byte {
	part := c.Within(want)
	return data[part.Start-c.Start : part.End-c.Start : part.End-c.Start]
}

// inMemory returns the chunk at offset with its bytes, if they are in memory and its copy on disk is not due for a check.
func (o *object) inMemory(offset int64) (heldChunk, []byte) {
	o.video.mu.Lock()
	defer o.video.mu.Unlock()
	if chunk := o.chunks.at(offset); chunk != nil && chunk.recentlyChecked() {
		return *chunk, o.store.memory.get(*chunk)
	}
	return heldChunk{}, nil
}

// ReadChunk returns the whole chunk that holds offset, with its receipt. It
// always checks the digest, so that corruption here never looks like tampering to a peer.
func (o *Object) ReadChunk(offset int64, buf []byte) (Chunk, []byte, error) {
	chunk, file, ok := o.locate(offset)
	if !ok {
		return Chunk{}, nil, ErrNotHeld
	}
	value, ok := o.store.index.get(chunkKey(o.id, chunk.Start))
	if !ok || len(value) < chunkValueHead || [sha256.Size]byte(value[4:]) != chunk.digest {
		return Chunk{}, nil, ErrNotHeld
	}
	data, err := o.readAndCheck(chunk, file, buf)
	return Chunk{Span: chunk.Span, Digest: chunk.digest, Receipt: value[chunkValueHead:]}, data, err
}

func (c heldChunk) recentlyChecked() bool {
	age := time.Since(time.Unix(c.checked, 0))
	return age >= 0 && age < recheckAfter
}

// fileSnapshot is an object's file, and how many changes by others had been noticed when it was seen.
type fileSnapshot struct {
	*os.File
	changes int
}

// unchangedSince comes after a read, since the file may have been changed during it.
func (o *object) unchangedSince(seen fileSnapshot) bool {
	o.video.mu.Lock()
	defer o.video.mu.Unlock()
	return o.detectChange() == nil && o.changes == seen.changes
}

func (o *object) locate(offset int64) (heldChunk, fileSnapshot, bool) {
	o.video.mu.Lock()
	defer o.video.mu.Unlock()
	chunk := o.chunks.at(offset)
	if chunk == nil || o.detectChange() != nil {
		return heldChunk{}, fileSnapshot{}, false
	}
	return *chunk, fileSnapshot{o.file, o.changes}, true
}

// readAndCheck reads outside the video's lock, and drops the chunk if its bytes are wrong.
func (o *object) readAndCheck(chunk heldChunk, file fileSnapshot, buf []byte) ([]byte, error) {
	data, good, err := readVerified(file.File, chunk, buf)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNotHeld, err)
	}

	o.video.mu.Lock()
	defer o.video.mu.Unlock()
	current := o.chunks.at(chunk.Start)
	unchanged := o.file == file.File && current != nil && current.Span == chunk.Span && current.digest == chunk.digest
	if good {
		if unchanged && o.changes == file.changes {
			current.checked = time.Now().Unix()
		}
		return data, nil
	}
	if unchanged {
		o.store.options.Log.Warn("a stored chunk was damaged and will be fetched again")
		o.store.recordError(o.replace(chunkList{chunk}, nil))
	}
	return nil, ErrNotHeld
}

// readVerified returns an error if the disk failed, which says nothing of the bytes. A file that is cut short is not intact.
func readVerified(file *os.File, chunk heldChunk, buf []byte) (data []byte, intact bool, err error) {
	data = buf[:chunk.Len()]
	_, err = file.ReadAt(data, chunk.Start)
	if err == io.EOF {
		return data, false, nil
	}
	return data, err == nil && sha256.Sum256(data) == chunk.digest, err
}
