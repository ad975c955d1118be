package httpcache

import (
	"errors"
	"io"
	"slices"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/potluck-cache/potluck/internal/cache/chunks"
)

// maxSpooled bounds the bodies that are being gathered, all together.
const maxSpooled = 48 << 20

var errLeftBehind = errors.New("this viewer fell too far behind another who reads the same response")

// spool gathers a body that cannot be fetched in parts, while viewers read it.
// Whichever reader is furthest ahead reads from the origin, so the first viewer
// leaving fails nobody. Past its limit it keeps only what a reader has yet to see.
type spool struct {
	source io.ReadCloser
	length int64 // -1 if unknown
	limit  int64
	budget *semaphore.Weighted
	// ended is called once: with the whole body before any reader has seen its end, or else with false.
	ended func(body []byte, whole bool)

	pulling sync.Mutex // held while source is read

	mu       sync.Mutex
	data     []byte
	start    int64 // the offset of data
	reserved int64
	settled  bool // ended has been called, so nobody new may join
	err      error
	readers  []*spoolReader
}

type spoolReader struct {
	*spool
	offset int64 // guarded by mu
}

// join returns a reader from the first byte, or nil if it is too late for that.
func (s *spool) join() io.ReadCloser {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.settled {
		return nil
	}
	r := &spoolReader{spool: s}
	s.readers = append(s.readers, r)
	return r
}

func (r *spoolReader) Read(p []byte) (int, error) {
	for len(p) > 0 {
		if n, err := r.take(p); n > 0 || err != nil {
			return n, err
		}
		r.pull()
	}
	return 0, nil
}

func (r *spoolReader) take(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.offset < r.start:
		return 0, errLeftBehind
	case r.offset == r.end():
		return 0, r.err
	}
	n := copy(p, r.data[r.offset-r.start:])
	r.offset += int64(n)
	return n, nil
}

func (s *spool) end() int64 { return s.start + int64(len(s.data)) }

// pull reads from the origin, unless another reader did while this one waited for its turn.
func (r *spoolReader) pull() {
	r.pulling.Lock()
	defer r.pulling.Unlock()
	r.mu.Lock()
	needed := r.offset == r.end() && r.err == nil
	r.mu.Unlock()
	if !needed {
		return
	}
	buf := chunks.GetBuffer()
	defer chunks.PutBuffer(buf)
	n, err := r.source.Read(buf)

	r.mu.Lock()
	defer r.mu.Unlock()
	if r.err == nil {
		r.add(buf[:n], err)
	}
}

// add needs mu.
func (s *spool) add(arrived []byte, err error) {
	if s.settled {
		s.trim()
	}
	s.data, s.err = append(s.data, arrived...), err
	if s.err == io.EOF && s.end() < s.length {
		s.err = io.ErrUnexpectedEOF
	}
	switch size := int64(len(arrived)); {
	case s.settled:
	case s.end() > s.limit || !s.budget.TryAcquire(size):
		s.settle(false)
	default:
		s.reserved += size
		if whole := s.err == io.EOF || s.end() == s.length; whole || s.err != nil {
			s.settle(whole)
		}
	}
}

// trim needs mu.
func (s *spool) trim() {
	slowest := s.end()
	for _, r := range s.readers {
		slowest = min(slowest, r.offset)
	}
	if keepFrom := max(slowest, s.start, s.end()-s.limit); keepFrom == s.end() {
		s.data, s.start = nil, keepFrom
	} else {
		s.data, s.start = s.data[keepFrom-s.start:], keepFrom
	}
}

// settle needs mu.
func (s *spool) settle(whole bool) {
	if !s.settled {
		s.settled = true
		s.ended(s.data, whole)
		s.budget.Release(s.reserved)
	}
}

// Close hangs up on the origin once the last reader has left.
func (r *spoolReader) Close() error {
	r.mu.Lock()
	r.readers = slices.DeleteFunc(r.readers, func(other *spoolReader) bool { return other == r })
	last := len(r.readers) == 0
	if last {
		r.settle(r.length == 0)
	}
	r.mu.Unlock()
	if last {
		return r.source.Close()
	}
	return nil
}
