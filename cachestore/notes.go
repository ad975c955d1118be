package cachestore

import "fmt"

// MaxNoteSize is the largest note, in bytes.
const MaxNoteSize = 32 << 10

// SetNote keeps a small value that a site handler needs to find or serve the
// object, such as its headers. The note goes when the video does. Its name is
// stored only as a hash.
func (o *Object) SetNote(name string, value []byte) error {
	if len(value) == 0 || len(value) > MaxNoteSize {
		return fmt.Errorf("a note takes 1 to %d bytes, not %d", MaxNoteSize, len(value))
	}
	if err := o.store.reserve(objectOverhead, true); err != nil {
		return err
	}
	defer o.store.unreserve(objectOverhead)
	o.video.mu.Lock()
	defer o.video.mu.Unlock()
	if err := o.create(); err != nil {
		return err
	}
	var e writeBatch
	e.setOwned(o.video.id, noteKey(name), value)
	return o.store.index.apply(e)
}

// Note returns the value last set under name.
func (s *Store) Note(name string) ([]byte, bool) { return s.index.get(noteKey(name)) }

// DeleteNote forgets a note.
func (s *Store) DeleteNote(name string) error {
	var e writeBatch
	e.delete(noteKey(name))
	return s.index.apply(e)
}
