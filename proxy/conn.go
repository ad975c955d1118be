package proxy

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"slices"
	"sync"
)

// replayConn gives back bytes that were read too early. It embeds the interface
// and not *net.TCPConn, whose WriteTo would let io.Copy skip them.
type replayConn struct {
	net.Conn
	pending []byte
	onClose func()
}

func (c *replayConn) Read(p []byte) (int, error) {
	if len(c.pending) == 0 {
		return c.Conn.Read(p)
	}
	n := copy(p, c.pending)
	c.pending = c.pending[n:]
	return n, nil
}

func (c *replayConn) Close() error {
	if c.onClose != nil {
		c.onClose()
	}
	return c.Conn.Close()
}

// CloseWrite and CloseRead keep half-close working: goproxy needs both on both ends.
func (c *replayConn) CloseWrite() error { return closeWrite(c.Conn) }

func (c *replayConn) CloseRead() error {
	if half, ok := c.Conn.(interface{ CloseRead() error }); ok {
		return half.CloseRead()
	}
	return nil
}

func closeWrite(conn net.Conn) error {
	if half, ok := conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return conn.Close()
}

// splice copies both ways until both have ended, and closes both.
func splice(a, b net.Conn) {
	defer a.Close()
	defer b.Close()
	var copies sync.WaitGroup
	for _, ends := range [][2]net.Conn{{a, b}, {b, a}} {
		copies.Go(func() {
			if _, err := io.Copy(ends[0], ends[1]); err != nil || closeWrite(ends[0]) != nil {
				ends[0].Close()
			}
		})
	}
	copies.Wait()
}

// connSet tracks hijacked connections, which http.Server.Shutdown does not.
type connSet struct {
	mu     sync.Mutex
	conns  map[net.Conn]struct{}
	closed bool
}

// track returns conn with early bytes put back, listed until it is closed.
func (s *connSet) track(conn net.Conn, early []byte) *replayConn {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		conn.Close()
	}
	if s.conns == nil {
		s.conns = map[net.Conn]struct{}{}
	}
	s.conns[conn] = struct{}{}
	return &replayConn{Conn: conn, pending: slices.Clone(early), onClose: func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.conns, conn)
	}}
}

func (s *connSet) closeAll() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	for conn := range s.conns {
		conn.Close()
	}
}

// hijacker is the ResponseWriter given to goproxy, whose ConnectHijack drops
// bytes that were sent together with the CONNECT.
type hijacker struct {
	http.ResponseWriter
	tunnels *connSet
}

func (h hijacker) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffered, err := http.NewResponseController(h.ResponseWriter).Hijack()
	if err != nil {
		return nil, nil, err
	}
	early, _ := buffered.Peek(buffered.Reader.Buffered())
	tracked := h.tunnels.track(conn, early)
	return tracked, bufio.NewReadWriter(bufio.NewReaderSize(tracked, 16), buffered.Writer), nil
}
