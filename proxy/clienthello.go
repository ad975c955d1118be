package proxy

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"slices"

	"github.com/potluck-cache/potluck/internal/web/hostmatch"
)

// maxHelloBytes is many times what browsers send with post-quantum keys.
const maxHelloBytes = 32 << 10

// clientHello is what a TLS client says first.
type clientHello struct {
	// name is empty if the client gave none that could be a host.
	name string
	// wantsHTTP is false if it offers only other protocols.
	wantsHTTP bool
}

var errPeekOnly = errors.New("the handshake is only being read")

// peekHello lets crypto/tls parse the start of a connection, and returns every byte that it took.
func peekHello(conn net.Conn) (hello clientHello, taken []byte) {
	var record bytes.Buffer
	// The error is errOnlyLooking, or else there was no hello.
	_ = tls.Server(readOnlyConn{conn, io.TeeReader(io.LimitReader(conn, maxHelloBytes), &record)}, &tls.Config{
		GetConfigForClient: func(info *tls.ClientHelloInfo) (*tls.Config, error) {
			if pattern, err := hostmatch.Parse(info.ServerName); err == nil {
				if name, wild := pattern.Name(); !wild {
					hello.name = name
				}
			}
			hello.wantsHTTP = len(info.SupportedProtos) == 0 ||
				slices.ContainsFunc(info.SupportedProtos, func(offered string) bool { return slices.Contains(httpProtocols, offered) })
			return nil, errPeekOnly
		},
	}).Handshake()
	return hello, record.Bytes()
}

// readOnlyConn keeps crypto/tls's alert from a client that is about to be spliced.
type readOnlyConn struct {
	net.Conn
	reader io.Reader
}

func (c readOnlyConn) Read(p []byte) (int, error) { return c.reader.Read(p) }

func (readOnlyConn) Write([]byte) (int, error) { return 0, errPeekOnly }
