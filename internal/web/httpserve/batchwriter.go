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

	answers, gathering atomic.Int32
	multiplexed        atomic.Bool

	limiting sync.Mutex
	limited  int // streams that need the socket to have a deadline

	writing sync.Mutex
	batch   []byte
	overdue *time.Timer
	err     error // of a batch, whose writers have already been told that all is well
}

// NewBatchWriter returns a BatchWriter that writes to conn.
func NewBatchWriter(conn net.Conn) *BatchWriter { return &BatchWriter{conn: conn} }

type batchWriterKey struct{}

// In returns a context for the connection's requests, in which Cork finds the BatchWriter.
func (o *BatchWriter) In(ctx context.Context) context.Context {
	return context.WithValue(ctx, batchWriterKey{}, o)
}

// Begin counts an answer as in progress until End.
func (o *BatchWriter) Begin() { o.answers.Add(1) }

// End undoes Begin.
func (o *BatchWriter) End() { o.answers.Add(-1) }

func (o *BatchWriter) Write(p []byte) (int, error) {
	o.writing.Lock()
	defer o.writing.Unlock()
	gathering := o.gathering.Load()
	hold := gathering > 0 && gathering >= o.answers.Load()
	if len(p) > largestCopied {
		o.send(p)
		if o.err != nil {
			return 0, o.err
		}
		return len(p), nil
	}
	if !hold || len(o.batch)+len(p) > batchSize {
		o.send(nil)
	}
	switch {
	case o.err != nil:
		return 0, o.err
	case !hold:
		return o.conn.Write(p)
	case o.batch == nil:
		o.batch = batches.Get().(*[batchSize]byte)[:0]
		if o.overdue != nil {
			o.overdue.Reset(longestHold)
		} else if o.multiplexed.Load() {
			o.overdue = time.AfterFunc(longestHold, func() { o.flush() }) // an error shows at the next write
		}
	}
	o.batch = append(o.batch, p...)
	return len(p), nil
}

// send writes the batch, and then more. It needs o.writing.
func (o *BatchWriter) send(more []byte) {
	if o.batch == nil {
		if len(more) > 0 && o.err == nil {
			_, o.err = o.conn.Write(more)
		}
		return
	}
	if o.overdue != nil {
		o.overdue.Stop()
	}
	if len(more) == 0 {
		_, o.err = o.conn.Write(o.batch)
	} else {
		_, o.err = (&net.Buffers{o.batch, more}).WriteTo(o.conn)
	}
	batches.Put((*[batchSize]byte)(o.batch[:batchSize]))
	o.batch = nil
}

func (o *BatchWriter) flush() error {
	o.writing.Lock()
	defer o.writing.Unlock()
	o.send(nil)
	return o.err
}

// Cork runs write, which must wait for nothing but the viewer, and sends what
// it wrote in few system calls before it returns. The caller sets the answer's
// write deadline, and passes it too because HTTP/2 keeps deadlines from the socket.
func Cork(r *http.Request, deadline time.Time, write func() error) error {
	o, ok := r.Context().Value(batchWriterKey{}).(*BatchWriter)
	if !ok {
		return write()
	}
	if r.ProtoMajor > 1 {
		o.limitWrites(1, deadline)
		defer o.limitWrites(-1, time.Time{})
		o.multiplexed.Store(true)
	}
	o.gathering.Add(1)
	err := write()
	o.gathering.Add(-1)
	return errors.Join(err, o.flush())
}

// limitWrites keeps a deadline on the socket while any stream needs one.
func (o *BatchWriter) limitWrites(streams int, deadline time.Time) {
	o.limiting.Lock()
	defer o.limiting.Unlock()
	o.limited += streams
	if streams > 0 || o.limited == 0 {
		o.conn.SetWriteDeadline(deadline)
	}
}
