package peerrelay

import (
	"io"
	"net"
)

// These let a session start while its upgrade is still under way.

// readerConn is a connection whose first bytes were read along with the upgrade.
type readerConn struct {
	net.Conn
	reader io.Reader
}

func (c *readerConn) Read(p []byte) (int, error) { return c.reader.Read(p) }

// lateReader waits until it is given a reader, or the reason that there is none.
type lateReader struct {
	ready  chan struct{}
	reader io.Reader
	err    error
}

func (r *lateReader) Read(p []byte) (int, error) {
	<-r.ready
	if r.err != nil {
		return 0, r.err
	}
	return r.reader.Read(p)
}

// lateWriter holds back the session's frames until the answer to the upgrade has been written.
type lateWriter struct {
	net.Conn
	ready chan struct{}
}

func (w *lateWriter) Write(p []byte) (int, error) {
	<-w.ready
	return w.Conn.Write(p)
}
