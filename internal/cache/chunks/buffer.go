package chunks

import (
	"sync"

	"github.com/potluck-cache/potluck/cachestore"
)

type array = [cachestore.ChunkSize]byte

var pool = sync.Pool{New: func() any { return new(array) }}

// GetBuffer returns a buffer of cachestore.ChunkSize bytes.
func GetBuffer() []byte { return pool.Get().(*array)[:] }

// PutBuffer takes back a buffer from GetBuffer that nothing refers to any more.
func PutBuffer(buf []byte) { pool.Put((*array)(buf)) }
