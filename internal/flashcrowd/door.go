package flashcrowd

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/web/httpserve"
)

const (
	// sniffBytes holds a method and the start of its target. Every request is longer.
	sniffBytes   = 16
	sniffTimeout = 20 * time.Second
	tlsHandshake = 0x16
)

// serveDoor shares one port among the proxy's users, viewers and viewers over TLS, by each connection's first bytes.
func (s *Surrogate) serveDoor(ctx context.Context, listener net.Listener, forProxy func(net.Conn)) error {
	listener = httpserve.Limit(listener, maxViewerConns)
	viewers := httpserve.NewHandoff(listener.Addr())
	var secure *tls.Config
	if s.Certificate != nil {
		secure = tlsFor(s.Certificate)
	}
	var sorting sync.WaitGroup
	defer sorting.Wait()
	defer listener.Close()
	context.AfterFunc(ctx, func() { listener.Close() })
	sorting.Go(func() {
		for {
			conn, err := listener.Accept()
			if errors.Is(err, net.ErrClosed) || err != nil && !wait.For(ctx, 50*time.Millisecond) { // out of descriptors, for now
				return
			} else if err != nil {
				continue
			}
			sorting.Go(func() {
				switch sniffed, start := sniff(ctx, conn); {
				case start == nil, start[0] == tlsHandshake && secure == nil:
					conn.Close()
				case start[0] == tlsHandshake:
					viewers.Give(tls.Server(sniffed, secure))
				case isForProxy(start):
					forProxy(sniffed)
				default:
					viewers.Give(sniffed)
				}
			})
		}
	})
	return serveViewers(ctx, viewers, s, s.Log)
}

// isForProxy is true of a request whose target is not a path, and of the proxy's own two pages.
func isForProxy(start []byte) bool {
	_, target, _ := bytes.Cut(start, []byte(" "))
	return !bytes.HasPrefix(target, []byte("/")) || bytes.HasPrefix(target, []byte("/proxy.pac ")) || bytes.HasPrefix(target, []byte("/ca.pem "))
}

// sniff returns a connection's first bytes, or nil, and the connection with those bytes still to be read.
func sniff(ctx context.Context, conn net.Conn) (net.Conn, []byte) {
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	conn.SetReadDeadline(time.Now().Add(sniffTimeout))
	defer conn.SetReadDeadline(time.Time{})
	reader := bufio.NewReaderSize(conn, sniffBytes)
	start, err := reader.Peek(sniffBytes)
	if err != nil {
		return conn, nil
	}
	return sniffedConn{conn, reader}, bytes.Clone(start)
}

type sniffedConn struct {
	net.Conn
	reader *bufio.Reader
}

func (c sniffedConn) Read(p []byte) (int, error) { return c.reader.Read(p) }

func (c sniffedConn) NetConn() net.Conn { return c.Conn }

// CloseWrite and CloseRead let a tunnel pass a half-close on.
func (c sniffedConn) CloseWrite() error {
	if tcp, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return tcp.CloseWrite()
	}
	return c.Close()
}

func (c sniffedConn) CloseRead() error { return nil }
