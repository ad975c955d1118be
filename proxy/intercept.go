package proxy

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/elazarl/goproxy"

	"github.com/potluck-cache/potluck/internal/base/netaddr"
	"github.com/potluck-cache/potluck/internal/web/hostmatch"
	"github.com/potluck-cache/potluck/internal/web/httpserve"
	"github.com/potluck-cache/potluck/internal/web/sniff"
)

const (
	tlsHandshakeRecord = 0x16
	// firstByteWait is how long a silent client is waited for. After that the
	// protocol is taken to be one where the server speaks first.
	firstByteWait    = 3 * time.Second
	handshakeTimeout = 20 * time.Second
)

var (
	requestLineStart = regexp.MustCompile(`^[A-Z]+ /`)
	httpProtocols    = []string{"h2", "http/1.1"}
)

// clientConn is a connection that is being looked into.
type clientConn struct {
	*sniff.Conn
	writer *httpserve.BatchWriter
	// target is the host and port that the client is after. On the transparent HTTP port each request names its own.
	target      string
	transparent bool
	// device is set where a client that refuses the CA is spliced, and not told to install it.
	device        *device
	handshakeDone time.Time
	useRecorded   sync.Once
}

func newClientConn(conn *sniff.Conn) *clientConn {
	return &clientConn{Conn: conn, writer: httpserve.NewBatchWriter(socketOf(conn))}
}

// socketOf looks under the wrappers, which would hide writev from a BatchWriter.
func socketOf(conn net.Conn) net.Conn {
	switch wrapper := conn.(type) {
	case *sniff.Conn:
		return socketOf(wrapper.Conn)
	case *clientConn:
		return socketOf(wrapper.NetConn())
	}
	return conn
}

// clientListener wraps each connection in a clientConn.
type clientListener struct{ net.Listener }

func (l clientListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return newClientConn(&sniff.Conn{Conn: conn}), nil
}

func (c *clientConn) Write(p []byte) (int, error) { return c.writer.Write(p) }

type clientConnKey struct{}

func clientConnOf(conn net.Conn) *clientConn {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	return conn.(*clientConn)
}

func withClientConn(ctx context.Context, conn net.Conn) context.Context {
	c := clientConnOf(conn)
	return context.WithValue(c.writer.In(ConnContext(ctx, conn)), clientConnKey{}, c)
}

// sniff returns the client's first bytes, which will be read again. A silent client has none.
func (c *clientConn) sniff() ([]byte, error) {
	first := make([]byte, 64)
	c.SetReadDeadline(time.Now().Add(firstByteWait))
	defer c.SetReadDeadline(time.Time{})
	n, err := c.Read(first)
	c.Pending = append(first[:n], c.Pending...)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = nil
	}
	return first[:n], err
}

// intercept takes over a CONNECT to a listed host. Any port may be asked for,
// so what is neither TLS nor HTTP is tunnelled after all.
func (s *Server) intercept(connect *http.Request, client net.Conn, _ *goproxy.ProxyCtx) {
	c := newClientConn(&sniff.Conn{Conn: client})
	c.target = withPort(connect.URL.Host, "443")
	if from := netaddr.Of(client.RemoteAddr()).Addr(); !from.IsLoopback() {
		c.device = s.devices.at(from)
	}
	var first []byte
	_, err := io.WriteString(client, "HTTP/1.1 200 Connection established\r\n\r\n")
	if err == nil {
		first, err = c.sniff()
	}
	switch {
	case err != nil:
		client.Close()
	case requestLineStart.Match(first):
		s.intercepted.Give(c)
	case len(first) == 0 || first[0] != tlsHandshakeRecord || s.interceptTLS(context.Background(), c) == tlsUntouched:
		if origin, err := s.dialTunnel(context.Background(), c.target); err == nil {
			splice(c, origin)
		}
		c.Close()
	}
}

// tlsOutcome is what came of an attempt to open a client's TLS.
type tlsOutcome int

const (
	tlsIntercepted tlsOutcome = iota
	// tlsFailed leaves the connection closed, and notOpened leaves it untouched.
	tlsFailed
	tlsUntouched
)

func (s *Server) interceptTLS(ctx context.Context, c *clientConn) tlsOutcome {
	if !s.canIntercept(ctx, c) {
		return tlsUntouched
	}
	if c.device != nil {
		ended, open := c.device.begin()
		if !open {
			return tlsUntouched
		}
		defer ended()
	}
	secure := tls.Server(c, &tls.Config{
		NextProtos:                  httpProtocols,
		SessionTicketsDisabled:      true, // the config lasts for one connection
		DynamicRecordSizingDisabled: true, // small first records help only across a slow path
		GetCertificate:              func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.options.CA.Leaf(c.target) },
	})
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	if err := secure.HandshakeContext(ctx); err != nil {
		s.noteFailure(c, err)
		c.Close()
		return tlsFailed
	}
	c.handshakeDone = time.Now()
	if c.device == nil {
		s.distrusted.Store(false)
	}
	s.intercepted.Give(secure)
	return tlsIntercepted
}

func (s *Server) noteFailure(c *clientConn, err error) {
	// crypto/tls does not export its alerts, so they are told by their text.
	failure, _ := errors.AsType[*net.OpError](err)
	broken := failure != nil && (failure.Op == "read" || failure.Op == "write")
	switch {
	case c.device == nil:
		refused := failure != nil && failure.Op == "remote error" && strings.Contains(failure.Err.Error(), "certificate")
		if refused && s.options.CA.AddedByRoll(c.target) {
			// This program may hold only an earlier root, which is good for the other hosts.
			s.options.Upstream.exempt.add(exemption{c.target, netaddr.Of(c.RemoteAddr()).Addr()}, refusedNewCA, newCARecheck)
		} else if refused && !s.distrusted.Swap(true) {
			s.options.Log.Warn("a browser or player refused Potluck's certificate: import /ca.pem from the proxy's port as a trusted authority")
		}
	case broken, errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, context.DeadlineExceeded):
		c.device.hungUp(c.target)
	default:
		c.device.refused()
	}
}

// watchUse learns whether a device that finished a handshake goes on to use the connection.
func (s *Server) watchUse(conn net.Conn, state http.ConnState) {
	c := clientConnOf(conn)
	if c.device == nil || c.handshakeDone.IsZero() {
		return
	}
	switch {
	case state == http.StateActive:
		c.useRecorded.Do(func() { c.device.used(c.target) })
	case state == http.StateClosed && time.Since(c.handshakeDone) < raceWindow:
		c.useRecorded.Do(func() { c.device.closedUnused(c.target) })
	}
}

// Distrusted reports whether the latest intercepted client on this machine refused the CA.
func (s *Server) Distrusted() bool { return s.distrusted.Load() }

func (s *Server) serveIntercepted(w http.ResponseWriter, r *http.Request) {
	c := r.Context().Value(clientConnKey{}).(*clientConn)
	c.writer.Begin()
	defer c.writer.End()
	target := c.target
	if c.transparent {
		var answered bool
		target, answered = s.gateway.receive(w, r, c)
		if answered {
			return
		}
	}
	// Otherwise one host's answer could be stored under another's name.
	host := hostmatch.Host(target)
	otherTLSName := r.TLS != nil && r.TLS.ServerName != "" && hostmatch.Host(r.TLS.ServerName) != host
	if hostmatch.Host(r.Host) != host || otherTLSName {
		http.Error(w, "The CONNECT target, the TLS name and the Host header must agree.", http.StatusMisdirectedRequest)
		return
	}
	r.URL.Scheme = "http"
	r.URL.Host = strings.TrimSuffix(target, ":80")
	if r.TLS != nil {
		r.URL.Scheme = "https"
		r.URL.Host = strings.TrimSuffix(target, ":443")
	}
	// Or an answer to one device's odd port or spelling could be stored for all.
	if r.Host != target {
		r.Host = r.URL.Host
	}
	s.forward(w, r)
}
