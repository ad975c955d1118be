package httpserve

import (
	"context"
	"errors"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// batchSize takes a chunk with its TLS and HTTP/2 framing.
	batchSize = 264 << 10
	// largestCopied is above a TLS record. A larger write goes out at once, in one system call with the batch.
	largestCopied = 32 << 10
	// longestHold frees a batch whose writer is waiting for an HTTP/2 window, which only that batch can open.
	longestHold = 2 * time.Millisecond
)

var batches = sync.Pool{New: func() any { return new([batchSize]byte) }}

// BatchWriter is the writing side of a connection, below TLS. crypto/tls makes a system call
// for each record of 16 KiB, and net/http one for the headers. A BatchWriter turns many into one.
// It holds bytes only while every answer in progress on the connection is
// inside Cork, so none waits in it for an answer that is live.
type BatchWriter struct {
	conn net.Conn

	responses, corked atomic.Int32
	multiplexed       atomic.Bool

	limiting sync.Mutex
	limited  int // streams that need the socket to have a deadline

	writing    sync.Mutex
	batch      []byte
	flushTimer *time.Timer
	err        error // of a batch, whose writers have already been told that all is well
}

// NewBatchWriter returns a BatchWriter that writes to conn.
func NewBatchWriter(conn net.Conn) *BatchWriter { return &BatchWriter{conn: conn} }

type batchWriterKey struct{}

// In returns a context for the connection's requests, in which Cork finds the BatchWriter.
func (b *BatchWriter) In(ctx context.Context) context.Context {
	return context.WithValue(ctx, batchWriterKey{}, b)
}

// Begin counts an answer as in progress until End.
func (b *BatchWriter) Begin() { b.responses.Add(1) }

// End undoes Begin.
func (b *BatchWriter) End() { b.responses.Add(-1) }

func (b *BatchWriter) Write(p []byte) (int, error) {
	b.writing.Lock()
	defer b.writing.Unlock()
	corked := b.corked.Load()
	hold := corked > 0 && corked >= b.responses.Load()
	if len(p) > largestCopied {
		b.send(p)
		if b.err != nil {
			return 0, b.err
		}
		return len(p), nil
	}
	if !hold || len(b.batch)+len(p) > batchSize {
		b.send(nil)
	}
	switch {
	case b.err != nil:
		return 0, b.err
	case !hold:
		return b.conn.Write(p)
	case b.batch == nil:
		b.batch = batches.Get().(*[batchSize]byte)[:0]
		if b.flushTimer != nil {
			b.flushTimer.Reset(longestHold)
		} else if b.multiplexed.Load() {
			b.flushTimer = time.AfterFunc(longestHold, func() { b.flush() }) // an error shows at the next write
		}
	}
	b.batch = append(b.batch, p...)
	return len(p), nil
}

// send writes the batch, and then more. It needs o.writing.
func (b *BatchWriter) send(more []byte) {
	if b.batch == nil {
		if len(more) > 0 && b.err == nil {
			_, b.err = b.conn.Write(more)
		}
		return
	}
	if b.flushTimer != nil {
		b.flushTimer.Stop()
	}
	if len(more) == 0 {
		_, b.err = b.conn.Write(b.batch)
	} else {
		_, b.err = (&net.Buffers{b.batch, more}).WriteTo(b.conn)
	}
	batches.Put((*[batchSize]byte)(b.batch[:batchSize]))
	b.batch = nil
}

func (b *BatchWriter) flush() error {
	b.writing.Lock()
	defer b.writing.Unlock()
	b.send(nil)
	return b.err
}

// Cork runs write, which must wait for nothing but the viewer, and sends what
// it wrote in few system calls before it returns. The caller sets the answer's
// write deadline, and passes it too because HTTP/2 keeps deadlines from the socket.
func Cork(r *http.Request, deadline time.Time, write func() error) error {
	b, ok := r.Context().Value(batchWriterKey{}).(*BatchWriter)
	if !ok {
		return write()
	}
	if r.ProtoMajor > 1 {
		b.limitWrites(1, deadline)
		defer b.limitWrites(-1, time.Time{})
		b.multiplexed.Store(true)
	}
	b.corked.Add(1)
	err := write()
	b.corked.Add(-1)
	return errors.Join(err, b.flush())
}

// limitWrites keeps a deadline on the socket while any stream needs one.
func (b *BatchWriter) limitWrites(streams int, deadline time.Time) {
	b.limiting.Lock()
	defer b.limiting.Unlock()
	b.limited += streams
	if streams > 0 || b.limited == 0 {
		b.conn.SetWriteDeadline(deadline)
	}
}
