package cachestore

import (
	"encoding/binary"
	"slices"
	"time"
)

const (
	expiryPrefix = 'x'
	expireEvery  = 5 * time.Second
	timeBytes    = 8
)

// expiryKey sorts by time. Its value is the keys of the notes that go too.
func expiryKey(at time.Time, id ObjectID) []byte {
	return append(binary.BigEndian.AppendUint64([]byte{expiryPrefix}, uint64(at.Unix())), id[:]...)
}

// Expire has the object and the named note removed at the given time, across
// restarts too, unless its video is pinned by then. A video goes with its last object.
func (o *Object) Expire(at time.Time, note string) error { return o.ExpireWith(at, note) }

// ExpireWith is Expire for any number of notes.
func (o *Object) ExpireWith(at time.Time, notes ...string) error {
	keys := []byte{}
	for _, note := range notes {
		keys = append(keys, noteKey(note)...)
	}
	var e writeBatch
	e.set(expiryKey(at, o.id), keys)
	return o.store.index.apply(e)
}

// RemoveExpired removes what is due at now. The store calls it every few seconds.
func (s *Store) RemoveExpired(now time.Time) error {
	var due writeBatch
	err := s.index.scan([]byte{expiryPrefix}, func(key, notes []byte) {
		if len(key) == timeBytes+len(ObjectID{}) && int64(binary.BigEndian.Uint64(key)) <= now.Unix() {
			due.set(append([]byte{expiryPrefix}, key...), slices.Clone(notes))
		}
	})
	for _, entry := range due {
		if err == nil {
			err = s.expire(entry.key, entry.value)
		}
	}
	return err
}

func (s *Store) expire(key, notes []byte) error {
	var e writeBatch
	if object, ok := s.Find(ObjectID(key[1+timeBytes:])); ok {
		defer object.Close()
		if info, _ := s.Video(object.video.id); !info.Pinned {
			object.Discard()
			for note := range slices.Chunk(notes, len(noteKey(""))) {
				e.delete(note)
				e.delete(ownedKey(object.video.id, note))
			}
		}
	}
	e.delete(key)
	return s.index.apply(e)
}
