// Package chunkbuf pools buffers that hold one chunk.
package chunkbuf

import (
	"sync"

	"github.com/potluck-cache/potluck/cachestore"
)

type array = [cachestore.ChunkSize]byte

var pool = sync.Pool{New: func() any { return new(array) }}

// Get returns a buffer of cachestore.ChunkSize bytes.
func Get() []byte { return pool.Get().(*array)[:] }

// Put takes back a buffer from Get that nothing refers to any more.
func Put(buf []byte) { pool.Put((*array)(buf)) }
