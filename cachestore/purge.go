package cachestore

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
)

// Purge drops every chunk from a peer whose receipt is rejected, and returns how many there were. It reads the whole index.
func (s *Store) Purge(reject func(receipt []byte) bool) (dropped int, err error) {
	if s.awaitsIndex.Load() {
		return 0, errors.New("the index is not open")
	}
	rejected := map[ObjectID][]heldChunk{}
	err = s.index.scan([]byte{chunkPrefix}, func(key, value []byte) {
		if len(key) == len(ObjectID{})+8 && len(value) > chunkValueHead && reject(value[chunkValueHead:]) {
			id, start := ObjectID(key), int64(binary.BigEndian.Uint64(key[len(ObjectID{}):]))
			span := Span{start, start + int64(binary.BigEndian.Uint32(value))}
			rejected[id] = append(rejected[id], heldChunk{Span: span, digest: [sha256.Size]byte(value[4:])})
		}
	})
	for id, chunks := range rejected {
		if o, ok := s.Find(id); ok {
			n, dropErr := o.drop(chunks)
			dropped, err = dropped+n, errors.Join(err, dropErr)
			o.Close()
		}
	}
	return dropped, err
}

// drop leaves a chunk that the origin has replaced meanwhile.
func (o *Object) drop(chunks []heldChunk) (dropped int, err error) {
	o.video.mu.Lock()
	defer o.video.mu.Unlock()
	for _, chunk := range chunks {
		if held := o.chunks.at(chunk.Start); held != nil && held.Span == chunk.Span && held.digest == chunk.digest {
			dropped++
			err = errors.Join(err, o.replace(chunkList{chunk}, nil))
		}
	}
	if len(o.chunks) == 0 {
		err = errors.Join(err, o.erase())
	}
	return dropped, err
}
