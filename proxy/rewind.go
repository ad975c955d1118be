package proxy

import (
	"errors"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
)

// maxRewind is how much of a request's body is kept so that it can be sent again.
const maxRewind = 1 << 20

var errTooLateToRewind = errors.New("too much of the request's body has been sent to send it again")

// rewindableBody keeps what has been read of a request's body until the answer comes. net/http can then
// send the request again when a server retires its connection, and says that it never saw the request.
type rewindableBody struct {
	source io.ReadCloser
	// current is the only copy that may read. An earlier attempt can still be waiting on source.
	current atomic.Pointer[bodyCopy]
	// final says that there will be no further copy.
	final   atomic.Bool
	closing sync.Once

	mu   sync.Mutex // held while source is read
	kept []byte     // the end of what has been read
	read atomic.Int64
	err  error
}

type bodyCopy struct {
	*rewindableBody
	offset int64
	closed atomic.Bool
}

// makeRewindable returns the request with a GetBody. Call finish once it will not be sent again.
func makeRewindable(r *http.Request) (_ *http.Request, finish func()) {
	if r.Body == nil || r.Body == http.NoBody || r.GetBody != nil {
		return r, func() {}
	}
	body := &rewindableBody{source: r.Body}
	r = r.WithContext(r.Context())
	r.GetBody = body.rewind
	r.Body, _ = body.rewind() // nothing has been read
	return r, body.finish
}

func (b *rewindableBody) rewind() (io.ReadCloser, error) {
	if b.read.Load() > maxRewind {
		return nil, errTooLateToRewind
	}
	next := &bodyCopy{rewindableBody: b}
	b.current.Store(next)
	return next, nil
}

func (b *rewindableBody) finish() {
	b.final.Store(true)
	if b.current.Load().closed.Load() {
		go b.closeSource() // a server's body waits in Close for a Read
	}
}

func (b *rewindableBody) closeSource() { b.closing.Do(func() { b.source.Close() }) }

func (c *bodyCopy) Read(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	behind := c.read.Load() - c.offset
	switch {
	case c.current.Load() != c:
		return 0, http.ErrBodyReadAfterClose
	case behind > int64(len(c.kept)):
		return 0, errTooLateToRewind
	case behind > 0:
		n := copy(p, c.kept[int64(len(c.kept))-behind:])
		c.offset += int64(n)
		return n, nil
	case c.err != nil:
		return 0, c.err
	}
	var n int
	n, c.err = c.source.Read(p)
	c.offset = c.read.Add(int64(n))
	if c.offset > maxRewind {
		c.kept = nil
	} else {
		c.kept = append(c.kept, p[:n]...)
	}
	return n, c.err
}

func (c *bodyCopy) Close() error {
	c.closed.Store(true)
	if c.final.Load() && c.current.Load() == c {
		c.closeSource()
	}
	return nil
}
