package localuser

import (
	"net"
	"os"
	"testing"

	"github.com/potluck-cache/potluck/internal/base/netaddr"
)

func TestOwnerIsKnownOnlyWhileTheCallerKeepsItsSocket(t *testing.T) {
	for _, address := range []string{"127.0.0.1:0", "[::1]:0"} {
		t.Run(address, func(t *testing.T) {
			listener, err := net.Listen("tcp", address)
			if err != nil {
				t.Skipf("this machine lacks the address: %v", err)
			}
			defer listener.Close()
			caller, err := net.Dial("tcp", listener.Addr().String())
			if err != nil {
				t.Fatal(err)
			}
			conn, err := listener.Accept()
			if err != nil {
				t.Fatal(err)
			}
			defer conn.Close()
			if user, known := owner(netaddr.Of(conn.RemoteAddr()), netaddr.Of(conn.LocalAddr())); !known || user != os.Geteuid() || !admitted(conn) {
				t.Errorf("the caller is user %d, known %v", user, known)
			}
			if caller.Close(); admitted(conn) {
				t.Error("a caller that had hung up was admitted")
			}
		})
	}
}
