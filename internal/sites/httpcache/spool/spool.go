// Package spool buffers a response body that cannot be fetched in parts, while several viewers read it.
package spool

import (
	"errors"
	"io"
	"slices"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/potluck-cache/potluck/internal/cache/chunks"
)

var errLeftBehind = errors.New("this viewer fell too far behind another who reads the same response")

// Spool is one body. Whichever reader is furthest ahead reads from the origin, so the first
// viewer leaving fails nobody. Past its Limit it keeps only what a reader has yet to see.
type Spool struct {
	Source io.ReadCloser
	Length int64 // -1 if unknown
	Limit  int64
	Budget *semaphore.Weighted
	// Ended is called once: with the whole body before any reader has seen its end, or else with false.
	Ended func(body []byte, whole bool)

	pulling sync.Mutex // held while Source is read

	mu       sync.Mutex
	data     []byte
	start    int64 // the offset of data
	reserved int64
	settled  bool // Ended has been called, so nobody new may join
	err      error
	readers  []*reader
}

type reader struct {
	spool  *Spool
	offset int64 // guarded by spool.mu
}

// Join returns a reader from the first byte, or nil if it is too late for that.
func (s *Spool) Join() io.ReadCloser {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.settled {
		return nil
	}
	r := &reader{spool: s}
	s.readers = append(s.readers, r)
	return r
}

func (r *reader) Read(p []byte) (int, error) {
	for len(p) > 0 {
		if n, err := r.take(p); n > 0 || err != nil {
			return n, err
		}
		r.pull()
	}
	return 0, nil
}

func (r *reader) take(p []byte) (int, error) {
	s := r.spool
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case r.offset < s.start:
		return 0, errLeftBehind
	case r.offset == s.end():
		return 0, s.err
	}
	n := copy(p, s.data[r.offset-s.start:])
	r.offset += int64(n)
	return n, nil
}

func (s *Spool) end() int64 { return s.start + int64(len(s.data)) }

// pull reads from the origin, unless another reader did while this one waited for its turn.
func (r *reader) pull() {
	s := r.spool
	s.pulling.Lock()
	defer s.pulling.Unlock()
	s.mu.Lock()
	needed := r.offset == s.end() && s.err == nil
	s.mu.Unlock()
	if !needed {
		return
	}
	buf := chunks.GetBuffer()
	defer chunks.PutBuffer(buf)
	n, err := s.Source.Read(buf)

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err == nil {
		s.add(buf[:n], err)
	}
}

// add needs mu.
func (s *Spool) add(arrived []byte, err error) {
	if s.settled {
		s.trim()
	}
	s.data = append(s.data, arrived...)
	s.err = err
	if s.err == io.EOF && s.end() < s.Length {
		s.err = io.ErrUnexpectedEOF
	}
	switch size := int64(len(arrived)); {
	case s.settled:
	case s.end() > s.Limit || !s.Budget.TryAcquire(size):
		s.settle(false)
	default:
		s.reserved += size
		if whole := s.err == io.EOF || s.end() == s.Length; whole || s.err != nil {
			s.settle(whole)
		}
	}
}

// trim needs mu.
func (s *Spool) trim() {
	slowest := s.end()
	for _, r := range s.readers {
		slowest = min(slowest, r.offset)
	}
	if keepFrom := max(slowest, s.start, s.end()-s.Limit); keepFrom == s.end() {
		s.data, s.start = nil, keepFrom
	} else {
		s.data, s.start = s.data[keepFrom-s.start:], keepFrom
	}
}

// settle needs mu.
func (s *Spool) settle(whole bool) {
	if !s.settled {
		s.settled = true
		s.Ended(s.data, whole)
		s.Budget.Release(s.reserved)
	}
}

// Close hangs up on the origin once the last reader has left.
func (r *reader) Close() error {
	s := r.spool
	s.mu.Lock()
	s.readers = slices.DeleteFunc(s.readers, func(other *reader) bool { return other == r })
	last := len(s.readers) == 0
	if last {
		s.settle(s.Length == 0)
	}
	s.mu.Unlock()
	if last {
		return s.Source.Close()
	}
	return nil
}
