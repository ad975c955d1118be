package flashcrowd

import (
	"container/list"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"os"
	"path/filepath"
	"sync"
	"time"
)

// leastCharge is what a tiny file counts as, which bounds their number too.
const leastCharge = 16 << 10

var (
	errShelfFull = errors.New("the space for crowds is full of pinned files: raise --crowd-size")
	errCorrupt   = errors.New("the bytes are not those that the origin sealed")
)

// shelf keeps whole files by digest, within a size. It starts empty, so it has no state to recover.
type shelf struct {
	dir   string
	limit int64

	mu     sync.Mutex
	used   int64
	items  map[string]*list.Element
	recent list.List // of *shelved, the latest used first
}

type shelved struct {
	digest string
	charge int64
	pinned time.Time // until
}

func newShelf(dir string, limit int64) (*shelf, error) {
	if err := os.RemoveAll(dir); err != nil {
		return nil, err
	}
	return &shelf{dir: dir, limit: limit, items: map[string]*list.Element{}}, os.MkdirAll(dir, 0o700)
}

// put stores up to size bytes and returns their digest and length. If want is not empty, other bytes are refused.
func (s *shelf) put(body io.Reader, size int64, want string, pinned time.Time) (digest string, length int64, err error) {
	if !s.reserve(max(size, leastCharge)) {
		return "", 0, errShelfFull
	}
	temp, digest, length, err := s.receive(io.LimitReader(body, size))
	defer os.Remove(temp)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.used -= max(size, leastCharge)
	if err == nil && want != "" && digest != want {
		err = errCorrupt
	}
	if err != nil || s.items[digest] != nil {
		return digest, length, err
	}
	if err = os.Rename(temp, filepath.Join(s.dir, digest)); err == nil {
		s.items[digest] = s.recent.PushFront(&shelved{digest, max(length, leastCharge), pinned})
		s.used += max(length, leastCharge)
	}
	return digest, length, err
}

func (s *shelf) receive(body io.Reader) (temp, digest string, length int64, err error) {
	file, err := os.CreateTemp(s.dir, "incoming-")
	if err != nil {
		return "", "", 0, err
	}
	hash := sha256.New()
	length, err = io.Copy(io.MultiWriter(file, hash), body)
	return file.Name(), hex.EncodeToString(hash.Sum(nil)), length, errors.Join(err, file.Close())
}

func (s *shelf) reserve(charge int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	for e := s.recent.Back(); e != nil && s.used+charge > s.limit && charge <= s.limit; {
		older := e
		e = e.Prev()
		if !older.Value.(*shelved).pinned.After(now) {
			s.remove(older)
		}
	}
	if s.used+charge > s.limit {
		return false
	}
	s.used += charge
	return true
}

func (s *shelf) remove(e *list.Element) {
	item := s.recent.Remove(e).(*shelved)
	delete(s.items, item.digest)
	s.used -= item.charge
	os.Remove(filepath.Join(s.dir, item.digest)) // what is left goes at the next start
}

// open returns a file, or nil if it is not there, and pins it until at least the given time.
func (s *shelf) open(digest string, pinned time.Time) *os.File {
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.items[digest]
	if e == nil {
		return nil
	}
	file, err := os.Open(filepath.Join(s.dir, digest))
	if err != nil {
		s.remove(e)
		return nil
	}
	if item := e.Value.(*shelved); pinned.After(item.pinned) {
		item.pinned = pinned
	}
	s.recent.MoveToFront(e)
	return file
}

func (s *shelf) unpinAll() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, e := range s.items {
		e.Value.(*shelved).pinned = time.Time{}
	}
}

func (s *shelf) size() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.used
}

// makeRoom reports whether a file would fit, so that none is sent for in vain.
func (s *shelf) makeRoom(size int64) bool {
	charge := max(size+1, leastCharge)
	if !s.reserve(charge) {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.used -= charge
	return true
}
