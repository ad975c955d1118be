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
	"time"

	"github.com/elazarl/goproxy"

	"github.com/potluck-cache/potluck/internal/hostmatch"
)

const (
	tlsHandshakeRecord = 0x16
	// firstByteWait is how long a silent client is waited for. After that the
	// protocol is taken to be one where the server speaks first.
	firstByteWait    = 3 * time.Second
	handshakeTimeout = 20 * time.Second
)

var requestLineStart = regexp.MustCompile(`^[A-Z]+ /`)

// targetConn remembers what the client asked to CONNECT to.
type targetConn struct {
	*replayConn
	target string
}

type targetKey struct{}

func withTarget(ctx context.Context, conn net.Conn) context.Context {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	return context.WithValue(ctx, targetKey{}, conn.(targetConn).target)
}

// intercept takes over a CONNECT to a listed host. Any port may be asked for,
// so what is neither TLS nor HTTP is tunnelled after all.
func (s *Server) intercept(connect *http.Request, client net.Conn, _ *goproxy.ProxyCtx) {
	first := make([]byte, 64)
	_, err := io.WriteString(client, "HTTP/1.1 200 Connection established\r\n\r\n")
	if err == nil {
		client.SetReadDeadline(time.Now().Add(firstByteWait))
		var n int
		n, err = client.Read(first)
		first = first[:n]
		client.SetReadDeadline(time.Time{})
	}
	conn := targetConn{&replayConn{Conn: client, pending: first}, withPort(connect.URL.Host, "443")}
	switch {
	case err != nil && !errors.Is(err, os.ErrDeadlineExceeded):
		client.Close()
	case len(first) > 0 && first[0] == tlsHandshakeRecord:
		s.openTLS(conn)
	case requestLineStart.Match(first):
		s.intercepted.Give(conn)
	default:
		s.tunnel(conn)
	}
}

func (s *Server) tunnel(conn targetConn) {
	defer conn.Close()
	origin, err := s.options.Upstream.DialContext(context.Background(), "tcp", conn.target)
	if err != nil {
		return
	}
	origin = s.tunnels.track(origin, nil)
	defer origin.Close()
	splice(conn, origin)
}

func (s *Server) openTLS(conn targetConn) {
	secure := tls.Server(conn, &tls.Config{
		NextProtos:             []string{"h2", "http/1.1"},
		SessionTicketsDisabled: true, // the config lasts for one connection
		GetCertificate:         func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.options.CA.Leaf(conn.target) },
	})
	ctx, cancel := context.WithTimeout(context.Background(), handshakeTimeout)
	defer cancel()
	if err := secure.HandshakeContext(ctx); err != nil {
		if refusedCertificate(err) && !s.distrusted.Swap(true) {
			s.options.Log.Warn("a browser or player refused Potluck's certificate: import /ca.pem from the proxy's port as a trusted authority")
		}
		conn.Close()
		return
	}
	s.distrusted.Store(false)
	s.intercepted.Give(secure)
}

// refusedCertificate goes by the text, since crypto/tls does not export received alerts.
func refusedCertificate(err error) bool {
	var remote *net.OpError
	return errors.As(err, &remote) && remote.Op == "remote error" && strings.Contains(remote.Err.Error(), "certificate")
}

// Distrusted reports whether the latest intercepted client refused the CA.
func (s *Server) Distrusted() bool { return s.distrusted.Load() }

func (s *Server) serveIntercepted(w http.ResponseWriter, r *http.Request) {
	target := r.Context().Value(targetKey{}).(string)
	host := hostmatch.Host(target)
	// Otherwise one host's answer could be stored under another's name.
	if hostmatch.Host(r.Host) != host || r.TLS != nil && r.TLS.ServerName != "" && hostmatch.Host(r.TLS.ServerName) != host {
		http.Error(w, "The CONNECT target, the TLS name and the Host header must agree.", http.StatusMisdirectedRequest)
		return
	}
	r.URL.Scheme, r.URL.Host = "http", strings.TrimSuffix(target, ":80")
	if r.TLS != nil {
		r.URL.Scheme, r.URL.Host = "https", strings.TrimSuffix(target, ":443")
	}
	s.options.Handler.ServeHTTP(w, r)
}
