package peerrelay

import (
	"context"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-yamux/v5"

	"github.com/potluck-cache/potluck/internal/base/wait"
)

const (
	// A session that is silent for keepAlive is pinged, which also keeps a NAT's mapping. With no answer in deadAfter, it ends.
	keepAlive = 15 * time.Second
	deadAfter = 10 * time.Second

	// A stream's window starts at 256 KiB and grows with the link. maxWindow carries about 180 Mbit/s at 90 ms.
	maxWindow = 4 << 20
	// maxStreams is how many streams each side of a session may have opened.
	maxStreams = 64

	frameHeaderSize = 12
	// maxPiece holds a whole TLS record of the members', and is what one stream sends before the next has its turn.
	maxPiece = 17 << 10
	// maxQueued bounds what waits to be sent, here and again in the kernel. Without it, on a slow link,
	// a short answer would wait behind a whole window of another stream, even of one that was cancelled.
	maxQueued = 32 << 10
)

// session is one multiplexed connection between a member and a relay.
type session struct {
	*yamux.Session
	conn *queueConn
}

// startSession takes yamux.Client or yamux.Server as side. memory may be nil.
func startSession(
	side func(net.Conn, *yamux.Config, func() (yamux.MemoryManager, error)) (*yamux.Session, error),
	conn net.Conn, memory func() (yamux.MemoryManager, error),
) (*session, error) {
	config := yamux.DefaultConfig()
	config.KeepAliveInterval = keepAlive
	config.ConnectionWriteTimeout = deadAfter
	config.MaxStreamWindowSize = maxWindow
	config.MaxIncomingStreams = maxStreams
	config.AcceptBacklog = maxStreams
	config.ReadBufSize = 0 // TLS has a buffer already
	config.LogOutput = io.Discard
	queued := &queueConn{Conn: conn}
	multiplexed, err := side(queued, config, memory)
	if err != nil {
		conn.Close()
		return nil, err
	}
	return &session{multiplexed, queued}, nil
}

func (s *session) open(ctx context.Context) (*stream, error) {
	opened, err := s.OpenStream(ctx)
	if err != nil {
		return nil, err
	}
	return &stream{Stream: opened, session: s, opener: true}, nil
}

func (s *session) accept() (*stream, error) {
	accepted, err := s.AcceptStream()
	if err != nil {
		return nil, err
	}
	return &stream{Stream: accepted, session: s}, nil
}

// awaitRoom returns once little is queued. A link that takes nothing ends the session, and so the wait.
func (s *session) awaitRoom() {
	for s.conn.queued.Load() > maxQueued {
		sent := s.conn.sent.Next()
		if s.conn.queued.Load() <= maxQueued {
			return
		}
		select {
		case <-sent:
		case <-s.CloseChan():
			return
		}
	}
}

// queueConn counts the streams' bytes that yamux has taken and not yet written. It writes one frame at a time.
type queueConn struct {
	net.Conn
	queued atomic.Int64
	sent   wait.Signal
}

func (c *queueConn) Write(frame []byte) (int, error) {
	n, err := c.Conn.Write(frame)
	c.queued.Add(int64(frameHeaderSize - len(frame)))
	c.sent.Broadcast()
	return n, err
}

// stream is one connection within a session.
type stream struct {
	*yamux.Stream
	session *session
	opener  bool
}

func (s *stream) Read(p []byte) (int, error) {
	n, err := s.Stream.Read(p)
	return n, explain(err)
}

func (s *stream) Write(p []byte) (written int, _ error) {
	const short = 1 << 10 // requests, offers and progress do not wait their turn
	for piece := range slices.Chunk(p, maxPiece) {
		if len(piece) > short {
			s.session.awaitRoom()
		}
		n, err := s.Stream.Write(piece)
		s.session.conn.queued.Add(int64(n))
		written += n
		if err != nil {
			return written, explain(err)
		}
	}
	return written, nil
}

// Close resets the stream on the side that asked, which stops the sender at once. The other side's last bytes are delivered.
func (s *stream) Close() error {
	if s.opener {
		return s.Reset()
	}
	return s.Stream.Close()
}

// RemoteAddr does not give the relay's address, which a server would take for the caller's.
func (s *stream) RemoteAddr() net.Addr { return relayedAddr{} }

type relayedAddr struct{}

func (relayedAddr) Network() string { return "relay" }
func (relayedAddr) String() string  { return "relay" }
