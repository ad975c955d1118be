package youtube

import (
	"bytes"
	"errors"
	"io"
	"sync"

	"golang.org/x/sync/semaphore"
)

var errNoRoom = errors.New("too many pages and segments are in memory")

// pageCopy is a pipe whose writer never waits, so that reading a page cannot hold it up.
// What does not fit in memory is dropped, and the reader sees the page end early.
type pageCopy struct {
	memory *semaphore.Weighted

	mu      sync.Mutex
	changed sync.Cond
	unread  bytes.Buffer
	written int
	charged int64 // to memory
	ended   bool
	// idle is closed while the reader has dealt with all that was written.
	idle chan struct{}
	busy bool
}

func newPageCopy(memory *semaphore.Weighted) *pageCopy {
	c := &pageCopy{memory: memory, idle: make(chan struct{}), busy: true}
	c.changed.L = &c.mu
	return c
}

// setBusy needs c.mu.
func (c *pageCopy) setBusy(busy bool) {
	switch {
	case busy && !c.busy:
		c.idle = make(chan struct{})
	case !busy && c.busy:
		close(c.idle)
	}
	c.busy = busy
}

// charge needs c.mu.
func (c *pageCopy) charge(n int) bool {
	if !c.memory.TryAcquire(int64(n)) {
		return false
	}
	c.charged += int64(n)
	return true
}

// Write never fails.
func (c *pageCopy) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.written += len(p)
	c.ended = c.ended || c.written > maxPageBytes || !c.charge(len(p))
	if !c.ended {
		c.unread.Write(p)
		c.setBusy(true)
	}
	c.changed.Signal()
	return len(p), nil
}

func (c *pageCopy) Read(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.unread.Len() == 0 && !c.ended {
		c.setBusy(false)
		c.changed.Wait()
	}
	return c.unread.Read(p)
}

// end is the writer's last call.
func (c *pageCopy) end() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.ended {
		c.setBusy(true) // a decoder may give up its last bytes only now
	}
	c.ended = true
	c.changed.Signal()
}

// discard is the reader's last call.
func (c *pageCopy) discard() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.memory.Release(c.charged)
	c.charged, c.ended, c.unread = 0, true, bytes.Buffer{}
	c.setBusy(false)
}

// caughtUp returns a channel that is closed once the reader has dealt with all that has been written.
func (c *pageCopy) caughtUp() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.idle
}

// charging counts the page's decoded bytes against the limit on memory too.
func (c *pageCopy) charging(decoded io.Reader) io.Reader { return chargingReader{decoded, c} }

type chargingReader struct {
	decoded io.Reader
	page    *pageCopy
}

func (r chargingReader) Read(p []byte) (int, error) {
	n, err := r.decoded.Read(p)
	r.page.mu.Lock()
	defer r.page.mu.Unlock()
	if !r.page.charge(n) {
		return 0, errNoRoom
	}
	return n, err
}
