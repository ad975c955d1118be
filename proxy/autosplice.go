package proxy

import (
	"net/netip"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/base/lru"
)

const (
	maxDevices = 1 << 16
	// A device that failed is spliced until it has been quiet for this long, so it never fails twice in one sitting.
	forgetAfter = time.Hour
	// A browser drops its spare connections to a host once one of them works. So
	// a hang-up within sameMoment of a success with that host says nothing.
	raceWindow = 3 * time.Second
	// An app that pins may finish the handshake and then close without a request. So does a probe, hence several.
	unusedClosesToSplice = 3
	// handshakeWait is how long a handshake may hold up the device's next one, whose fate depends on it.
	handshakeWait = time.Second
)

// devices remembers, by address, who does not accept the CA.
type devices struct{ known *lru.Map[netip.Addr, *device] }

func newDevices() *devices { return &devices{lru.New[netip.Addr, *device](maxDevices)} }

func (d *devices) at(addr netip.Addr) *device {
	return d.known.Ensure(addr, func() *device { return &device{} })
}

type device struct {
	mu           sync.Mutex
	splicedUntil time.Time
	// lastUsed is the latest connection that carried data.
	lastUsed hostEvent
	// splicedFor is the hang-up that the device is spliced for, unless it also refused outright.
	splicedFor   hostEvent
	unusedCloses int
	// handshakeEnded is closed when the latest handshake, which began at began, has ended.
	handshakeEnded chan struct{}
	handshakeBegan time.Time
}

type hostEvent struct {
	host string
	at   time.Time
}

func (e hostEvent) racedWith(host string) bool {
	return e.host == host && time.Since(e.at) < raceWindow
}

// begin reports whether to open the device's TLS. If so, call ended once the handshake's result has been recorded.
func (d *device) begin() (ended func(), open bool) {
	// A device may try again before its refusal has been read.
	d.mu.Lock()
	deciding, timeout := d.handshakeEnded, handshakeWait-time.Since(d.handshakeBegan)
	d.mu.Unlock()
	if deciding != nil {
		select {
		case <-deciding:
		case <-time.After(timeout):
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if time.Now().Before(d.splicedUntil) {
		d.splicedUntil = time.Now().Add(forgetAfter)
		return nil, false
	}
	mine := make(chan struct{})
	d.handshakeEnded, d.handshakeBegan = mine, time.Now()
	return func() { close(mine) }, true
}

// refused records a handshake that the device ended with an alert, or that could not be agreed.
func (d *device) refused() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.splicedUntil = time.Now().Add(forgetAfter)
	d.splicedFor = hostEvent{}
}

// hungUp records a handshake that the device left without saying why.
func (d *device) hungUp(host string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.suspect(host)
}

// closedUnused records a connection that the device closed straight after a good handshake.
func (d *device) closedUnused(host string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.unusedCloses++
	if d.unusedCloses >= unusedClosesToSplice {
		d.suspect(host)
	}
}

func (d *device) suspect(host string) {
	if now := time.Now(); !d.lastUsed.racedWith(host) && !now.Before(d.splicedUntil) {
		d.splicedUntil = now.Add(forgetAfter)
		d.splicedFor = hostEvent{host, now}
		d.unusedCloses = 0
	}
}

// used records that the device sent data over an opened connection, which it does only if it trusts the CA.
func (d *device) used(host string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.lastUsed, d.unusedCloses = hostEvent{host, time.Now()}, 0
	if d.splicedFor.racedWith(host) {
		d.splicedUntil, d.splicedFor = time.Time{}, hostEvent{}
	}
}
