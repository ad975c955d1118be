package dnsredirect

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"runtime"
	"sync"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/potluck-cache/potluck/internal/base/wait"
)

const (
	// batchSize is how many packets one system call moves, on Linux.
	batchSize         = 32
	socketBufferBytes = 1 << 20
	controlBytes      = 128
	// retryAfter keeps a socket that fails at once, as when files run out, from taking a whole core.
	retryAfter = 5 * time.Millisecond
)

type udpSocket struct {
	conn  *net.UDPConn
	batch interface {
		ReadBatch([]ipv4.Message, int) (int, error)
		WriteBatch([]ipv4.Message, int) (int, error)
	}
	v4 bool
}

func listenUDP(address netip.AddrPort) (*udpSocket, error) {
	socket, network := &udpSocket{v4: address.Addr().Is4()}, "udp6"
	if socket.v4 {
		network = "udp4"
	}
	var err error
	if socket.conn, err = net.ListenUDP(network, net.UDPAddrFromAddrPort(address)); err != nil {
		return nil, err
	}
	// Where a system refuses these, it keeps its own buffer size and choice of source address.
	_ = socket.conn.SetReadBuffer(socketBufferBytes)
	if everywhere := address.Addr().IsUnspecified(); runtime.GOOS == "windows" {
		socket.batch = oneAtATime{socket.conn}
	} else if socket.v4 {
		conn := ipv4.NewPacketConn(socket.conn)
		socket.batch = conn
		_ = conn.SetControlMessage(ipv4.FlagDst, everywhere)
	} else {
		conn := ipv6.NewPacketConn(socket.conn)
		socket.batch = conn
		_ = conn.SetControlMessage(ipv6.FlagDst, everywhere)
	}
	return socket, nil
}

// oneAtATime is for Windows, where x/net has no batch calls.
type oneAtATime struct{ conn *net.UDPConn }

func (o oneAtATime) ReadBatch(into []ipv4.Message, _ int) (n int, err error) {
	into[0].N, into[0].Addr, err = o.conn.ReadFrom(into[0].Buffers[0])
	return 1, err
}

func (o oneAtATime) WriteBatch(from []ipv4.Message, _ int) (int, error) {
	_, err := o.conn.WriteTo(from[0].Buffers[0], from[0].Addr)
	return 1, err
}

// replyControl makes a reply come from the address that was asked, or the client would discard it.
func (u *udpSocket) replyControl(received []byte) []byte {
	if len(received) == 0 {
		return nil
	}
	if u.v4 {
		var asked ipv4.ControlMessage
		_ = asked.Parse(received) // with no address, the system chooses
		return (&ipv4.ControlMessage{Src: asked.Dst}).Marshal()
	}
	var asked ipv6.ControlMessage
	_ = asked.Parse(received)
	return (&ipv6.ControlMessage{Src: asked.Dst}).Marshal()
}

// send skips a reply that cannot be sent, such as one to a forged address.
func (u *udpSocket) send(replies []ipv4.Message) {
	for len(replies) > 0 {
		sent, _ := u.batch.WriteBatch(replies, 0)
		replies = replies[max(sent, 1):]
	}
}

func (s *Server) serveUDP(ctx context.Context, socket *udpSocket, work *sync.WaitGroup) {
	queries, replies := make([]ipv4.Message, batchSize), make([]ipv4.Message, batchSize)
	var buffers [batchSize][maxUDPReply]byte
	for i := range batchSize {
		// One byte more shows a packet that is too long.
		queries[i] = ipv4.Message{Buffers: [][]byte{make([]byte, maxQueryBytes+1)}, OOB: make([]byte, controlBytes)}
		replies[i].Buffers = make([][]byte, 1)
	}
	for {
		received, err := socket.batch.ReadBatch(queries, 0)
		if err != nil {
			if errors.Is(err, net.ErrClosed) || !wait.For(ctx, retryAfter) {
				return
			}
			continue
		}
		ready := 0
		for _, query := range queries[:received] {
			from, _ := query.Addr.(*net.UDPAddr)
			reply, pending := s.respond(buffers[ready][:], query.Buffers[0][:query.N], from.AddrPort().Addr(), true)
			control := socket.replyControl(query.OOB[:query.NN])
			if pending != nil {
				work.Go(func() {
					if reply := s.forward(ctx, pending); reply != nil {
						socket.send([]ipv4.Message{{Buffers: [][]byte{reply}, OOB: control, Addr: from}})
					}
				})
			} else if reply != nil {
				replies[ready].Buffers[0], replies[ready].OOB, replies[ready].Addr = reply, control, from
				ready++
			}
		}
		socket.send(replies[:ready])
	}
}
