package coordinator

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/web/httpserve"
)

// network is in memory, so that virtual time can pass. A cut link swallows what is sent, as a real one does.
type network struct {
	mu        sync.Mutex
	listeners map[string]*httpserve.Handoff
	cut       map[[2]string]bool // by pair of hosts; "*" stands for every other
	written   map[string]int
}

func newNetwork() *network {
	return &network{listeners: map[string]*httpserve.Handoff{}, cut: map[[2]string]bool{}, written: map[string]int{}}
}

func tcpAddress(address string) net.Addr {
	return net.TCPAddrFromAddrPort(netip.MustParseAddrPort(address))
}

func (n *network) listen(address string) net.Listener {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.listeners[address] = httpserve.NewHandoff(tcpAddress(address))
	return n.listeners[address]
}

func (n *network) setCut(a, b string, cut bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.cut[[2]string{a, b}], n.cut[[2]string{b, a}] = cut, cut
}

func (n *network) heal() {
	n.mu.Lock()
	defer n.mu.Unlock()
	clear(n.cut)
}

func (n *network) sentBy(host string) int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.written[host]
}

func (n *network) passes(from, to string, size int) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.written[from] += size
	return !n.cut[[2]string{from, to}] && !n.cut[[2]string{from, "*"}] && !n.cut[[2]string{to, "*"}]
}

func (n *network) dialer(host func() string) Dialer {
	return func(ctx context.Context, _, address string) (net.Conn, error) {
		from := host()
		to, _, _ := net.SplitHostPort(address)
		if !n.passes(from, to, 0) {
			<-ctx.Done()
			return nil, ctx.Err()
		}
		n.mu.Lock()
		listener := n.listeners[address]
		n.mu.Unlock()
		if listener == nil {
			return nil, errors.New("connection refused")
		}
		near, far := &conn{network: n, local: from + ":1", host: from}, &conn{network: n, local: address, host: to}
		near.other, far.other = far, near
		listener.Give(far)
		return near, nil
	}
}

type conn struct {
	network     *network
	local, host string
	other       *conn
	changed     wait.Signal

	mu                    sync.Mutex
	unread                bytes.Buffer
	deadline              time.Time
	closed, ended, broken bool
}

func (c *conn) change(do func()) {
	c.mu.Lock()
	do()
	c.mu.Unlock()
	c.changed.Broadcast()
}

func (c *conn) Read(p []byte) (int, error) {
	for {
		changed := c.changed.Next()
		c.mu.Lock()
		n, _ := c.unread.Read(p)
		closed, ended, deadline := c.closed, c.ended, c.deadline
		c.mu.Unlock()
		var expired <-chan time.Time
		switch {
		case n > 0:
			return n, nil
		case closed:
			return 0, net.ErrClosed
		case ended:
			return 0, io.EOF
		case !deadline.IsZero() && !time.Now().Before(deadline):
			return 0, os.ErrDeadlineExceeded
		case !deadline.IsZero():
			expired = time.After(time.Until(deadline))
		}
		select {
		case <-changed:
		case <-expired:
		}
	}
}

func (c *conn) Write(p []byte) (int, error) {
	passes := c.network.passes(c.host, c.other.host, len(p))
	c.other.change(func() {
		if c.other.broken = c.other.broken || !passes; !c.other.broken {
			c.other.unread.Write(p)
		}
	})
	return len(p), nil
}

func (c *conn) Close() error {
	c.change(func() { c.closed = true })
	c.other.change(func() { c.other.ended = true })
	return nil
}

func (c *conn) SetReadDeadline(t time.Time) error {
	c.change(func() { c.deadline = t })
	return nil
}

func (c *conn) SetDeadline(t time.Time) error    { return c.SetReadDeadline(t) }
func (c *conn) SetWriteDeadline(time.Time) error { return nil }
func (c *conn) LocalAddr() net.Addr              { return tcpAddress(c.local) }
func (c *conn) RemoteAddr() net.Addr             { return tcpAddress(c.other.local) }
