package proxy

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"slices"
	"sync"

	"github.com/potluck-cache/potluck/internal/web/sniff"
)

// splice copies both ways until both have ended, and closes both.
func splice(a, b net.Conn) {
	defer a.Close()
	defer b.Close()
	var copies sync.WaitGroup
	for _, ends := range [][2]net.Conn{{a, b}, {b, a}} {
		copies.Go(func() {
			if _, err := io.Copy(ends[0], ends[1]); err != nil || sniff.CloseWrite(ends[0]) != nil {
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
func (s *connSet) track(conn net.Conn, early []byte) *sniff.Conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		conn.Close()
	}
	if s.conns == nil {
		s.conns = map[net.Conn]struct{}{}
	}
	s.conns[conn] = struct{}{}
	return &sniff.Conn{Conn: conn, Pending: slices.Clone(early), OnClose: func() {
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
