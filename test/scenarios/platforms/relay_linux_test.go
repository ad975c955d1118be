package platforms

import (
	"context"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/potluck-cache/potluck/configs"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// relay stands in front of a real server, and counts all that it sends, headers included, whether or not the client still wants it.
type relay struct {
	address string
	sent    atomic.Int64
}

func startRelay(t testing.TB, server string) *relay {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Check(t, err)
	r := &relay{address: listener.Addr().String()}
	var running sync.WaitGroup
	t.Cleanup(func() {
		listener.Close()
		running.Wait()
	})
	running.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() { r.carry(t.Context(), near, server) })
		}
	})
	return r
}

func (r *relay) carry(ctx context.Context, near net.Conn, server string) {
	defer near.Close()
	far, err := net.Dial("tcp", server)
	if err != nil {
		return
	}
	defer far.Close()
	stop := context.AfterFunc(ctx, func() { far.Close() })
	defer stop()
	go func() {
		io.Copy(far, near)
		far.Close()
	}()
	io.Copy(near, io.TeeReader(far, r))
}

func (r *relay) Write(p []byte) (int, error) {
	r.sent.Add(int64(len(p)))
	return len(p), nil
}

// behind sends every name to the relay.
func (r *relay) behind(c *configs.Client) { c.ConnectTo = []string{"::" + r.address} }
