package netwatch

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

var wifi, cable = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")

// laptop has two addresses, and a wall clock that also counts its sleep.
type laptop struct {
	*Watcher
	mu       sync.Mutex
	assigned []netip.Addr
	slept    time.Duration
	polls    int
}

func newLaptop() *laptop {
	l := &laptop{Watcher: New(), assigned: []netip.Addr{wifi, cable}}
	l.addresses = func() ([]netip.Addr, error) {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.polls++
		return slices.Clone(l.assigned), nil
	}
	l.wallClock = func() time.Time {
		l.mu.Lock()
		defer l.mu.Unlock()
		return time.Now().Add(l.slept)
	}
	l.Check()
	return l
}

// after makes a change, and lets the next poll pass.
func (l *laptop) after(change func()) {
	l.mu.Lock()
	change()
	l.mu.Unlock()
	time.Sleep(pollEvery)
	synctest.Wait()
}

func (l *laptop) connect(from netip.Addr) (dropped *atomic.Bool, hangUp func()) {
	dropped = new(atomic.Bool)
	return dropped, l.add(&watch{local: from, drop: func() { dropped.Store(true) }})
}

func TestOnlyConnectionsFromALostAddressAreDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLaptop()
		overWifi, hangUpWifi := l.connect(wifi)
		overCable, hangUpCable := l.connect(cable)
		defer hangUpWifi()
		defer hangUpCable()
		l.after(func() { l.assigned = append(l.assigned, netip.MustParseAddr("2001:db8::1")) })
		time.Sleep(time.Hour)
		if overWifi.Load() || overCable.Load() || l.Changes() != 0 {
			t.Fatal("a new address, or time passing, dropped a connection")
		}
		l.after(func() { l.assigned = []netip.Addr{wifi} })
		if overWifi.Load() || !overCable.Load() || l.Changes() != 1 || !l.ChangedWithin(time.Second) {
			t.Errorf("dropped: Wi-Fi %v, cable %v, in %d changes", overWifi.Load(), overCable.Load(), l.Changes())
		}
	})
}

func TestWakingDropsEverything(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLaptop()
		dropped, hangUp := l.connect(wifi)
		defer hangUp()
		dialled := make(chan error, 1)
		go func() {
			_, err := l.Dial(t.Context(), func(ctx context.Context) (net.Conn, error) {
				<-ctx.Done()
				return nil, ctx.Err()
			})
			dialled <- err
		}()
		l.after(func() { l.slept = -time.Hour })
		if dropped.Load() {
			t.Fatal("a clock that was set back dropped a connection")
		}
		l.after(func() { l.slept += time.Minute })
		if !dropped.Load() || len(dialled) == 0 {
			t.Errorf("the connection was dropped: %v; dials that ended: %d", dropped.Load(), len(dialled))
		}
	})
}

func TestNothingRunsWithNoConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLaptop()
		_, hangUp := l.connect(wifi)
		l.after(hangUp)
		l.after(func() { l.polls = 0 })
		time.Sleep(time.Hour)
		if polls := l.polls; polls != 0 || l.Check() {
			t.Errorf("%d polls, or an idle hour was taken for a sleep", polls)
		}
	})
}
