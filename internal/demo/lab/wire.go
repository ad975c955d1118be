package lab

import (
	"context"
	"errors"
	"net"
	"sync"
)

var errCut = errors.New("the wire is cut")

// Wire is one node's network. To the others, a cut wire is a killed process and a frozen one is a hung process.
type Wire struct {
	mu     sync.Mutex
	conns  map[*wireConn]struct{}
	cut    bool
	thawed chan struct{} // not nil while frozen
	budget int           // bytes that may be written before the fault
	fault  func()
}

// Listen opens a listener whose connections run over the wire.
func (w *Wire) Listen(address string) (net.Listener, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	return wireListener{listener, w}, nil
}

// Dial opens a connection over the wire.
func (w *Wire) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return w.attach(conn)
}

func (w *Wire) attach(conn net.Conn) (net.Conn, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.cut {
		conn.Close()
		return nil, errCut
	}
	attached := &wireConn{Conn: conn, wire: w, closed: make(chan struct{})}
	if w.conns == nil {
		w.conns = map[*wireConn]struct{}{}
	}
	w.conns[attached] = struct{}{}
	return attached, nil
}

// Cut closes every connection, and each new one, until Mend.
func (w *Wire) Cut() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.cut = true
	for conn := range w.conns {
		conn.Conn.Close()
	}
}

// Freeze leaves connections open but lets nothing out, until Mend.
func (w *Wire) Freeze() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.thawed == nil {
		w.thawed = make(chan struct{})
	}
}

// After calls fault, which may be Cut or Freeze, once the node has sent n more bytes.
func (w *Wire) After(n int, fault func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.budget, w.fault = n, fault
}

// Mend undoes Cut and Freeze.
func (w *Wire) Mend() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.cut, w.fault = false, nil
	if w.thawed != nil {
		close(w.thawed)
		w.thawed = nil
	}
}

// spend takes n bytes from the budget, and returns the channel to wait on if the wire is frozen.
func (w *Wire) spend(n int) <-chan struct{} {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.budget -= n
	if w.fault != nil && w.budget < 0 {
		fault := w.fault
		w.fault = nil
		w.mu.Unlock()
		fault()
		w.mu.Lock()
	}
	return w.thawed
}

type wireListener struct {
	net.Listener
	wire *Wire
}

func (l wireListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		if conn, err = l.wire.attach(conn); err == nil {
			return conn, nil
		}
	}
}

type wireConn struct {
	net.Conn
	wire   *Wire
	closed chan struct{}
}

func (c *wireConn) Write(p []byte) (int, error) {
	if thawed := c.wire.spend(len(p)); thawed != nil {
		// A real socket would take a small write into its buffer, and the writer would go on to wait for the response.
		if len(p) < 4<<10 {
			return len(p), nil
		}
		select {
		case <-thawed:
		case <-c.closed:
		}
	}
	return c.Conn.Write(p)
}

func (c *wireConn) Close() error {
	c.wire.mu.Lock()
	defer c.wire.mu.Unlock()
	if _, open := c.wire.conns[c]; open {
		delete(c.wire.conns, c)
		close(c.closed)
	}
	return c.Conn.Close()
}
