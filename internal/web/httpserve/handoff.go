package httpserve

import (
	"net"
	"sync"
)

// Handoff is a listener for connections that were accepted elsewhere.
type Handoff struct {
	addr   net.Addr
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

// NewHandoff returns a listener that reports addr as its own.
func NewHandoff(addr net.Addr) *Handoff {
	return &Handoff{addr: addr, conns: make(chan net.Conn), closed: make(chan struct{})}
}

// Give waits for Accept to take conn, and closes conn if the listener is closed first.
func (l *Handoff) Give(conn net.Conn) {
	select {
	case l.conns <- conn:
	case <-l.closed:
		conn.Close()
	}
}

func (l *Handoff) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *Handoff) Close() error {
	l.once.Do(func() { close(l.closed) })
	return nil
}

func (l *Handoff) Addr() net.Addr { return l.addr }
