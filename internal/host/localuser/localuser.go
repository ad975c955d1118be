// Package localuser keeps the other users of a computer away from one person's ports.
package localuser

import (
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/potluck-cache/potluck/internal/base/netaddr"
)

const (
	refusal = "This Potluck belongs to another user of this computer. Run your own on other ports, or ask them to start it with --all-users.\n"
	// maxRefusing is how many strangers are told so at once. More are just closed.
	maxRefusing = 16
	refusalTime = time.Second
	root        = 0
)

// Only returns a listener that refuses connections made on this computer by anyone but this user and root.
// Where the system cannot say who made a connection, it refuses none.
func Only(listener net.Listener) net.Listener {
	if _, known := owner(netaddr.Of(listener.Addr()), netip.AddrPort{}); !known {
		return listener
	}
	return &ownerListener{Listener: listener, refusing: make(chan struct{}, maxRefusing)}
}

type ownerListener struct {
	net.Listener
	refusing chan struct{}
}

func (l *ownerListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil || admitted(conn) {
			return conn, err
		}
		select {
		case l.refusing <- struct{}{}:
			go l.refuse(conn)
		default:
			conn.Close()
		}
	}
}

// admitted is false for a caller that has hung up already, since its request could still be read.
func admitted(conn net.Conn) bool {
	caller := netaddr.Of(conn.RemoteAddr())
	if !netaddr.Own(caller.Addr()) {
		return true
	}
	user, known := owner(caller, netaddr.Of(conn.LocalAddr()))
	return known && (user == os.Geteuid() || user == root)
}

// refuse reads the request too, or closing would reset the connection and lose the response.
func (l *ownerListener) refuse(conn net.Conn) {
	defer func() { <-l.refusing }()
	defer conn.Close()
	conn.SetDeadline(time.Now().Add(refusalTime))
	if n, _ := conn.Read(make([]byte, 8<<10)); n > 0 {
		fmt.Fprintf(conn, "HTTP/1.1 403 Forbidden\r\nConnection: close\r\nContent-Type: text/plain\r\nContent-Length: %d\r\n\r\n%s",
			len(refusal), refusal)
		io.Copy(io.Discard, conn)
	}
}
