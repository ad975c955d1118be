package surrogate

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/crowd/egress"
	"github.com/potluck-cache/potluck/internal/web/httpserve"
	"github.com/potluck-cache/potluck/internal/web/sniff"
)

const (
	// sniffBytes holds a method and the start of its target. Every request is longer.
	sniffBytes   = 16
	sniffTimeout = 20 * time.Second
	tlsHandshake = 0x16
	// acceptBackoff gives the process time to free a descriptor.
	acceptBackoff = 50 * time.Millisecond
)

// portMux shares one port among the proxy's users, viewers and viewers over TLS, by each connection's first bytes.
type portMux struct {
	toViewers, toProxy func(net.Conn)
	tlsConfig          *tls.Config // nil if TLS is refused
	running            sync.WaitGroup
}

func (s *Surrogate) servePort(ctx context.Context, listener net.Listener, toProxy func(net.Conn)) error {
	listener = httpserve.Limit(listener, egress.MaxConnections)
	viewers := httpserve.NewHandoff(listener.Addr())
	mux := &portMux{toViewers: viewers.Give, toProxy: toProxy}
	if s.Certificate != nil {
		mux.tlsConfig = egress.TLSConfig(s.Certificate)
	}
	defer mux.running.Wait()
	defer listener.Close()
	context.AfterFunc(ctx, func() { listener.Close() })
	mux.running.Go(func() { mux.accept(ctx, listener) })
	return egress.Serve(ctx, viewers, s, s.Log)
}

func (m *portMux) accept(ctx context.Context, listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if err == nil {
			m.running.Go(func() { m.dispatch(ctx, &sniff.Conn{Conn: conn}) })
			continue
		}
		if errors.Is(err, net.ErrClosed) || !wait.For(ctx, acceptBackoff) {
			return
		}
	}
}

func (m *portMux) dispatch(ctx context.Context, conn *sniff.Conn) {
	start, err := peek(ctx, conn)
	switch {
	case err != nil, start[0] == tlsHandshake && m.tlsConfig == nil:
		conn.Close()
	case start[0] == tlsHandshake:
		m.toViewers(tls.Server(conn, m.tlsConfig))
	case isForProxy(start):
		m.toProxy(conn)
	default:
		m.toViewers(conn)
	}
}

func peek(ctx context.Context, conn *sniff.Conn) ([]byte, error) {
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	defer stop()
	conn.SetReadDeadline(time.Now().Add(sniffTimeout))
	defer conn.SetReadDeadline(time.Time{})
	return conn.Peek(sniffBytes)
}

// isForProxy is true of a request whose target is not a path, and of the proxy's own two pages.
func isForProxy(start []byte) bool {
	_, target, _ := bytes.Cut(start, []byte(" "))
	isOwnPage := bytes.HasPrefix(target, []byte("/proxy.pac ")) || bytes.HasPrefix(target, []byte("/ca.pem "))
	return isOwnPage || !bytes.HasPrefix(target, []byte("/"))
}
