package member

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/potluck-cache/potluck/internal/base/lru"
)

const (
	// A head start is how long TCP may take to connect before the relay is used. The attempt goes on, for the next request.
	headStart = 100 * time.Millisecond
	// lanHeadStart is for a member that nobody has tried yet. An open LAN needs far less.
	lanHeadStart = 25 * time.Millisecond
	// handshakeWait bounds the TLS that follows, since whatever accepted the connection may not be the member.
	handshakeWait = time.Second

	attemptTimeout = 3 * time.Second
	// retryAfter is when a failed attempt is repeated, in the background.
	retryAfter  = 5 * time.Second
	maxAttempts = 4096
)

// ErrNotDirect means that a member did not accept a direct connection at once. It has a relay, or is known to be unreachable.
var ErrNotDirect = errors.New("no direct connection to the member")

// directDialer connects directly without waiting on a firewall that drops packets, and remembers how that went.
type directDialer struct {
	connector Connector
	latest    *lru.Map[endpoint, *attempt]
}

// endpoint has the address too, so a member that moves is tried afresh.
type endpoint struct{ id, address string }

// attempt is one try at a direct connection.
type attempt struct {
	started   time.Time
	patience  time.Duration // its head start
	connected chan struct{} // TCP is up
	done      chan struct{} // conn and err are set
	conn      net.Conn
	err       error
}

func newDirectDialer(connector Connector) *directDialer {
	return &directDialer{connector: connector, latest: lru.New[endpoint, *attempt](maxAttempts)}
}

func (d *directDialer) dial(ctx context.Context, to Contact) (net.Conn, error) {
	if to.Relay == "" && to.Reach != ReachUnreachable {
		return d.connect(ctx, to, func() {})
	}
	key := endpoint{to.ID, to.Address}
	last, _ := d.latest.Get(key)
	if last != nil && last.failing() {
		return nil, ErrNotDirect
	}
	next := &attempt{started: time.Now(), patience: patienceFor(to, last), connected: make(chan struct{}), done: make(chan struct{})}
	d.latest.Set(key, next)
	go func() {
		defer close(next.done)
		ctx, cancel := context.WithTimeout(context.Background(), attemptTimeout)
		defer cancel()
		next.conn, next.err = d.connect(ctx, to, func() { close(next.connected) })
	}()
	if next.succeedsInTime() {
		return next.conn, nil
	}
	go next.discard()
	return nil, ErrNotDirect
}

func (d *directDialer) connect(ctx context.Context, to Contact, connected func()) (net.Conn, error) {
	plain, err := d.connector.DialPlain(ctx, to.Address)
	if err != nil {
		return nil, err
	}
	connected()
	return d.connector.Handshake(ctx, plain, to.ID)
}

// patienceFor goes by this member's own experience, and then by the parent's word.
func patienceFor(to Contact, last *attempt) time.Duration {
	switch {
	case last != nil && !closed(last.done):
		return max(last.patience, lanHeadStart)
	case last != nil && last.err != nil:
		return 0
	case last != nil || to.Reach == ReachDirect:
		return headStart
	case to.Reach == ReachUnknown || to.Relay == "":
		return lanHeadStart
	}
	return 0
}

// await reports whether the latest attempt succeeds in the end.
func (d *directDialer) await(ctx context.Context, to Contact) bool {
	last, tried := d.latest.Get(endpoint{to.ID, to.Address})
	if !tried {
		return false
	}
	select {
	case <-last.done:
		return last.err == nil
	case <-ctx.Done():
		return false
	}
}

// failing reports whether the attempt has lately failed, or has used up its head start.
func (a *attempt) failing() bool {
	age := time.Since(a.started)
	switch {
	case closed(a.done):
		return a.err != nil && age < retryAfter
	case closed(a.connected):
		return age >= a.patience+handshakeWait
	}
	return age >= a.patience
}

func (a *attempt) succeedsInTime() bool {
	select {
	case <-a.connected:
	case <-a.done:
	case <-time.After(a.patience):
	}
	if !closed(a.connected) {
		return false
	}
	select {
	case <-a.done:
		return a.err == nil
	case <-time.After(handshakeWait):
		return false
	}
}

func (a *attempt) discard() {
	<-a.done
	if a.err == nil {
		a.conn.Close()
	}
}

func closed(signal <-chan struct{}) bool {
	select {
	case <-signal:
		return true
	default:
		return false
	}
}
