// Package sniff reads the first bytes of a connection or a body, and puts them back for its real reader.
package sniff

import (
	"bytes"
	"io"
	"net"
)

// Conn gives back bytes that were read too early. It embeds the interface
// and not *net.TCPConn, whose WriteTo would let io.Copy skip them.
type Conn struct {
	net.Conn
	// Pending is read before anything more of Conn.
	Pending []byte
	// OnClose, if set, is called by every Close.
	OnClose func()
}

// Peek waits until size bytes are pending, and returns them.
func (c *Conn) Peek(size int) ([]byte, error) {
	if missing := size - len(c.Pending); missing > 0 {
		more := make([]byte, missing)
		n, err := io.ReadFull(c.Conn, more)
		c.Pending = append(c.Pending, more[:n]...)
		if err != nil {
			return nil, err
		}
	}
	return c.Pending[:size], nil
}

func (c *Conn) Read(p []byte) (int, error) {
	if len(c.Pending) == 0 {
		return c.Conn.Read(p)
	}
	n := copy(p, c.Pending)
	c.Pending = c.Pending[n:]
	return n, nil
}

func (c *Conn) Close() error {
	if c.OnClose != nil {
		c.OnClose()
	}
	return c.Conn.Close()
}

// NetConn returns the connection underneath, as a tls.Conn does.
func (c *Conn) NetConn() net.Conn { return c.Conn }

// CloseWrite and CloseRead let a tunnel pass a half-close on. goproxy needs both on both ends.
func (c *Conn) CloseWrite() error { return CloseWrite(c.Conn) }

// CloseRead does nothing to a connection that has no half-close.
func (c *Conn) CloseRead() error {
	if half, ok := c.Conn.(interface{ CloseRead() error }); ok {
		return half.CloseRead()
	}
	return nil
}

// CloseWrite closes the whole of a connection that has no half-close.
func CloseWrite(conn net.Conn) error {
	if half, ok := conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return conn.Close()
}

// Replay returns a body that starts with bytes already taken from rest.
func Replay(taken []byte, rest io.ReadCloser) io.ReadCloser {
	return struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(taken), rest), rest}
}
