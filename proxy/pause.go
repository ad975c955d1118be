package proxy

import (
	"net"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/internal/web/sniff"
)

// quietFor is how long a tunnel must have carried nothing before it is taken to be idle.
const quietFor = 2 * time.Second

// temporaryTunnel is the origin's end of a tunnel that stands in for interception during a pause.
// A browser would keep it for as long as a tab is open, and nothing would be cached after the pause.
type temporaryTunnel struct {
	*sniff.Conn
	// reads counts the starts and ends of reads. It is even while the browser has yet to take what was read.
	reads, writes atomic.Int64
	closed        atomic.Bool
}

// closeAfterPause closes the tunnel once the pause has ended and it is idle.
func (s *Server) closeAfterPause(origin net.Conn) net.Conn {
	t := &temporaryTunnel{Conn: &sniff.Conn{Conn: origin}}
	t.OnClose = func() { t.closed.Store(true) }
	var closeIfIdle func(before int64)
	closeIfIdle = func(before int64) {
		if t.closed.Load() {
			return
		}
		reads := t.reads.Load()
		activity := reads + t.writes.Load()
		if activity == before && reads%2 == 1 && !s.suspended() {
			t.Close()
			return
		}
		time.AfterFunc(quietFor, func() { closeIfIdle(activity) })
	}
	closeIfIdle(-1)
	return t
}

func (t *temporaryTunnel) Read(p []byte) (int, error) {
	t.reads.Add(1)
	defer t.reads.Add(1)
	return t.Conn.Read(p)
}

func (t *temporaryTunnel) Write(p []byte) (int, error) {
	t.writes.Add(1)
	return t.Conn.Write(p)
}
