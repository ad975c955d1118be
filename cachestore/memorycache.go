package cachestore

import (
	"crypto/sha256"
	"slices"
	"sync"
)

const (
	// hotAfter is how many times over a chunk is read between two sweeps before it is kept. One viewer's play costs no memory.
	hotAfter = 2
	// bytesPerCounter is how many bytes of the limit pay for counting the reads of one chunk.
	bytesPerCounter = 8 << 10
)

// memoryCache keeps the checked bytes of chunks that are in demand. They are found by
// digest, so none is ever out of date. Only a sweep makes room, so more demand
// than fits is served from the disk and causes no churn.
type memoryCache struct {
	mu          sync.Mutex
	limit, size int64
	kept        map[[sha256.Size]byte]*hotChunk
	readBytes   map[[sha256.Size]byte]int64 // bytes read since the last sweep
}

type hotChunk struct {
	data []byte
	used bool // since the last sweep
}

// get returns a chunk's bytes, which must not be changed, or nil.
func (m *memoryCache) get(chunk heldChunk) []byte {
	m.mu.Lock()
	defer m.mu.Unlock()
	hot := m.kept[chunk.digest]
	if hot == nil || int64(len(hot.data)) != chunk.Len() {
		return nil
	}
	hot.used = true
	return hot.data
}

// wants counts n bytes read of a chunk, and reports whether it has earned a place.
func (m *memoryCache) wants(chunk heldChunk, n int64) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.fits(chunk) {
		return false
	}
	if m.readBytes == nil || int64(len(m.readBytes)) > m.limit/bytesPerCounter {
		m.readBytes = map[[sha256.Size]byte]int64{}
	}
	m.readBytes[chunk.digest] += n
	return m.readBytes[chunk.digest] > hotAfter*chunk.Len()
}

func (m *memoryCache) fits(chunk heldChunk) bool {
	return m.size+weightOf(chunk.Len()) <= m.limit && m.kept[chunk.digest] == nil
}

// weightOf keeps tiny chunks from being free.
func weightOf(length int64) int64 { return max(length, objectOverhead) }

// keep copies data, which has just been checked against the chunk's digest.
func (m *memoryCache) keep(chunk heldChunk, data []byte) {
	hot := &hotChunk{data: slices.Clone(data), used: true}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.kept == nil {
		m.kept = map[[sha256.Size]byte]*hotChunk{}
	}
	if m.fits(chunk) {
		m.kept[chunk.digest], m.size = hot, m.size+weightOf(chunk.Len())
	}
}

// sweep lets go of what has not been read since the last sweep.
func (m *memoryCache) sweep() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.readBytes = nil
	for digest, hot := range m.kept {
		if !hot.used {
			m.size -= weightOf(int64(len(hot.data)))
			delete(m.kept, digest)
		}
		hot.used = false
	}
}
