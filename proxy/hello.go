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

// hello is what a TLS client says first.
type hello struct {
	// name is empty if the client gave none that could be a host.
	name string
	// wantsHTTP is false if it offers only other protocols.
	wantsHTTP bool
}

var errOnlyLooking = errors.New("the handshake is only being read")

// peekHello lets crypto/tls parse the start of a connection, and returns every byte that it took.
func peekHello(conn net.Conn) (said hello, taken []byte) {
	var record bytes.Buffer
	// The error is errOnlyLooking, or else there was no hello.
	_ = tls.Server(muteConn{conn, io.TeeReader(io.LimitReader(conn, maxHelloBytes), &record)}, &tls.Config{
		GetConfigForClient: func(info *tls.ClientHelloInfo) (*tls.Config, error) {
			if pattern, err := hostmatch.Parse(info.ServerName); err == nil {
				if name, wild := pattern.Name(); !wild {
					said.name = name
				}
			}
			said.wantsHTTP = len(info.SupportedProtos) == 0 ||
				slices.ContainsFunc(info.SupportedProtos, func(offered string) bool { return slices.Contains(httpProtocols, offered) })
			return nil, errOnlyLooking
		},
	}).Handshake()
	return said, record.Bytes()
}

// muteConn keeps crypto/tls's alert from a client that is about to be spliced.
type muteConn struct {
	net.Conn
	reader io.Reader
}

func (c muteConn) Read(p []byte) (int, error) { return c.reader.Read(p) }

func (muteConn) Write([]byte) (int, error) { return 0, errOnlyLooking }
