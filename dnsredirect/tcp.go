package dnsredirect

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/potluck-cache/potluck/internal/base/netaddr"
	"github.com/potluck-cache/potluck/internal/base/quota"
	"github.com/potluck-cache/potluck/internal/base/wait"
)

const (
	// Allowed sources and all others have so many connections each.
	maxConnections, maxConnectionsEach = 1024, 64
	maxPipelined                       = 32
	// tcpTimeout is for a whole query to arrive, and for a reply to be taken.
	tcpTimeout = 10 * time.Second
)

func (s *Server) serveTCP(ctx context.Context, listener *net.TCPListener, internal, external *quota.Quota, work *sync.WaitGroup) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			if errors.Is(err, net.ErrClosed) || !wait.For(ctx, retryAfter) {
				return
			}
			continue
		}
		source := netaddr.Of(conn.RemoteAddr()).Addr()
		share, holder := internal, source
		if !netaddr.In(source, s.options.Allow) {
			share, holder = external, networkOf(source)
		}
		if !share.Take(holder, netaddr.In(source, s.options.TrustECS)) {
			conn.Close()
			continue
		}
		work.Go(func() {
			defer share.Release(holder)
			s.serveConn(ctx, conn, source)
		})
	}
}

// serveConn answers queries as they become ready, so that a slow one holds up no other (RFC 7766 §6.2.1.1).
func (s *Server) serveConn(ctx context.Context, conn net.Conn, source netip.Addr) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	var forwards errgroup.Group
	forwards.SetLimit(maxPipelined)
	defer forwards.Wait()
	send := func(reply []byte) error {
		conn.SetWriteDeadline(time.Now().Add(tcpTimeout))
		_, err := conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(reply))), reply...))
		if err != nil || reply == nil {
			conn.Close()
		}
		return err
	}
	reader, packet := bufio.NewReaderSize(conn, 512), make([]byte, maxQueryBytes)
	for {
		conn.SetReadDeadline(time.Now().Add(tcpTimeout))
		var length uint16
		if binary.Read(reader, binary.BigEndian, &length) != nil || length > maxQueryBytes {
			return
		}
		if _, err := io.ReadFull(reader, packet[:length]); err != nil {
			return
		}
		reply, pending := s.respond(nil, packet[:length], source, false)
		if pending != nil {
			forwards.Go(func() error { return send(s.forward(ctx, pending)) })
		} else if reply == nil || send(reply) != nil {
			return
		}
	}
}
