// Package netwatch closes the connections that a change of address or a sleep
// has killed. TCP itself takes minutes to find that out.
package netwatch

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/base/netaddr"
)

const (
	// The addresses are read at each pollEvery while a connection is open, and before a request unless that was just done.
	pollEvery   = 500 * time.Millisecond
	recentCheck = 50 * time.Millisecond
	// sleepGap is how far the wall clock moves between two polls if the computer has slept.
	sleepGap = 5 * time.Second
)

// Watcher is safe for concurrent use. It runs nothing while it has no connection.
type Watcher struct {
	addresses func() ([]netip.Addr, error)
	wallClock func() time.Time

	mu      sync.Mutex
	watched map[*watch]struct{}
	polling bool
	known   []netip.Addr
	checked time.Time // by the wall clock
	changes int
	changed time.Time
}

// watch is a connection, or a dial if it has no address yet.
type watch struct {
	local netip.Addr
	drop  func()
}

// New returns a Watcher of this machine's addresses.
func New() *Watcher {
	return &Watcher{addresses: netaddr.Assigned, wallClock: func() time.Time { return time.Now().Round(0) }, watched: map[*watch]struct{}{}}
}

// Changes counts the times that an address has gone or the computer has woken.
func (w *Watcher) Changes() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.changes
}

// ChangedWithin reports whether the latest change is younger than d.
func (w *Watcher) ChangedWithin(d time.Duration) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.changes > 0 && time.Since(w.changed) < d
}

// Check closes the connections that have died since the last check, and reports whether the network has changed.
func (w *Watcher) Check() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	now := w.wallClock()
	elapsed := now.Sub(w.checked)
	if elapsed.Abs() < recentCheck {
		return false
	}
	w.checked = now
	var lost []netip.Addr
	if current, err := w.addresses(); err == nil {
		lost = slices.DeleteFunc(w.known, func(addr netip.Addr) bool { return slices.Contains(current, addr) })
		w.known = current
	}
	woke := w.polling && elapsed > sleepGap
	if !woke && len(lost) == 0 {
		return false
	}
	w.changes, w.changed = w.changes+1, time.Now()
	for each := range w.watched {
		if woke || !each.local.IsValid() || slices.Contains(lost, each.local) {
			each.drop()
		}
	}
	return true
}

// Dial returns the connection that dial makes, and watches it. A change cancels a dial that is under way.
func (w *Watcher) Dial(ctx context.Context, dial func(context.Context) (net.Conn, error)) (net.Conn, error) {
	w.Check()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer w.add(&watch{drop: cancel})()
	conn, err := dial(ctx)
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return conn, err
	}
	forget := w.add(&watch{local: netaddr.Of(tcp.LocalAddr()).Addr(), drop: func() { tcp.Close() }})
	return &watchedConn{TCPConn: tcp, forget: forget}, nil
}

func (w *Watcher) add(added *watch) (forget func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.watched[added] = struct{}{}
	if !w.polling {
		w.polling = true
		time.AfterFunc(pollEvery, w.poll)
	}
	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.watched, added)
	}
}

func (w *Watcher) poll() {
	w.Check()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.polling = len(w.watched) > 0
	if w.polling {
		time.AfterFunc(pollEvery, w.poll)
	}
}

// watchedConn keeps the methods of *net.TCPConn, which half-close needs.
type watchedConn struct {
	*net.TCPConn
	forget func()
}

func (c *watchedConn) Close() error {
	c.forget()
	return c.TCPConn.Close()
}
