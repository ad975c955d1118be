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

// visit is a connection that is being looked into.
type visit struct {
	*sniff.Conn
	writer *httpserve.BatchWriter
	// target is the host and port that the client is after. On the transparent HTTP port each request names its own.
	target      string
	transparent bool
	// device is set where a client that refuses the CA is spliced, and not told to install it.
	device  *device
	opened  time.Time
	judging sync.Once
}

func newVisit(conn *sniff.Conn) *visit {
	return &visit{Conn: conn, writer: httpserve.NewBatchWriter(socketOf(conn))}
}

// socketOf looks under the wrappers, which would hide writev from a BatchWriter.
func socketOf(conn net.Conn) net.Conn {
	switch wrapper := conn.(type) {
	case *sniff.Conn:
		return socketOf(wrapper.Conn)
	case *visit:
		return socketOf(wrapper.NetConn())
	}
	return conn
}

// visitListener makes each connection a visit.
type visitListener struct{ net.Listener }

func (l visitListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return newVisit(&sniff.Conn{Conn: conn}), nil
}

func (v *visit) Write(p []byte) (int, error) { return v.writer.Write(p) }

type visitKey struct{}

func visitOf(conn net.Conn) *visit {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	return conn.(*visit)
}

func withVisit(ctx context.Context, conn net.Conn) context.Context {
	v := visitOf(conn)
	return context.WithValue(v.writer.In(ConnContext(ctx, conn)), visitKey{}, v)
}

// sniff returns the client's first bytes, which will be read again. A silent client has none.
func (v *visit) sniff() ([]byte, error) {
	first := make([]byte, 64)
	v.SetReadDeadline(time.Now().Add(firstByteWait))
	defer v.SetReadDeadline(time.Time{})
	n, err := v.Read(first)
	v.Pending = append(first[:n], v.Pending...)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = nil
	}
	return first[:n], err
}

// intercept takes over a CONNECT to a listed host. Any port may be asked for,
// so what is neither TLS nor HTTP is tunnelled after all.
func (s *Server) intercept(connect *http.Request, client net.Conn, _ *goproxy.ProxyCtx) {
	v := newVisit(&sniff.Conn{Conn: client})
	v.target = withPort(connect.URL.Host, "443")
	if from := netaddr.Of(client.RemoteAddr()).Addr(); !from.IsLoopback() {
		v.device = s.devices.at(from)
	}
	var first []byte
	_, err := io.WriteString(client, "HTTP/1.1 200 Connection established\r\n\r\n")
	if err == nil {
		first, err = v.sniff()
	}
	switch {
	case err != nil:
		client.Close()
	case requestLineStart.Match(first):
		s.intercepted.Give(v)
	case len(first) == 0 || first[0] != tlsHandshakeRecord || s.openTLS(context.Background(), v) == notOpened:
		if origin, err := s.dialTunnel(context.Background(), v.target); err == nil {
			splice(v, origin)
		}
		v.Close()
	}
}

// opening is what came of an attempt to open a client's TLS.
type opening int

const (
	opened opening = iota
	// failedToOpen leaves the connection closed, and notOpened leaves it untouched.
	failedToOpen
	notOpened
)

func (s *Server) openTLS(ctx context.Context, v *visit) opening {
	if !s.canOpen(ctx, v) {
		return notOpened
	}
	if v.device != nil {
		ended, open := v.device.begin()
		if !open {
			return notOpened
		}
		defer ended()
	}
	secure := tls.Server(v, &tls.Config{
		NextProtos:                  httpProtocols,
		SessionTicketsDisabled:      true, // the config lasts for one connection
		DynamicRecordSizingDisabled: true, // small first records help only across a slow path
		GetCertificate:              func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.options.CA.Leaf(v.target) },
	})
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	if err := secure.HandshakeContext(ctx); err != nil {
		s.noteFailure(v, err)
		v.Close()
		return failedToOpen
	}
	v.opened = time.Now()
	if v.device == nil {
		s.distrusted.Store(false)
	}
	s.intercepted.Give(secure)
	return opened
}

func (s *Server) noteFailure(v *visit, err error) {
	// crypto/tls does not export its alerts, so they are told by their text.
	failure, _ := errors.AsType[*net.OpError](err)
	broken := failure != nil && (failure.Op == "read" || failure.Op == "write")
	switch {
	case v.device == nil:
		refused := failure != nil && failure.Op == "remote error" && strings.Contains(failure.Err.Error(), "certificate")
		if refused && !s.distrusted.Swap(true) {
			s.options.Log.Warn("a browser or player refused Potluck's certificate: import /ca.pem from the proxy's port as a trusted authority")
		}
	case broken, errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, context.DeadlineExceeded):
		v.device.hungUp(v.target)
	default:
		v.device.refused()
	}
}

// watchUse learns whether a device that finished a handshake goes on to use the connection.
func (s *Server) watchUse(conn net.Conn, state http.ConnState) {
	switch v := visitOf(conn); {
	case v.device == nil || v.opened.IsZero():
	case state == http.StateActive:
		v.judging.Do(func() { v.device.used(v.target) })
	case state == http.StateClosed && time.Since(v.opened) < sameMoment:
		v.judging.Do(func() { v.device.walkedOut(v.target) })
	}
}

// Distrusted reports whether the latest intercepted client on this machine refused the CA.
func (s *Server) Distrusted() bool { return s.distrusted.Load() }

func (s *Server) serveIntercepted(w http.ResponseWriter, r *http.Request) {
	v := r.Context().Value(visitKey{}).(*visit)
	v.writer.Begin()
	defer v.writer.End()
	target := v.target
	if v.transparent {
		var answered bool
		if target, answered = s.gateway.receive(w, r, v); answered {
			return
		}
	}
	// Otherwise one host's answer could be stored under another's name.
	if host := hostmatch.Host(target); hostmatch.Host(r.Host) != host || r.TLS != nil && r.TLS.ServerName != "" && hostmatch.Host(r.TLS.ServerName) != host {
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
