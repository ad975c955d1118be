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
	sameMoment = 3 * time.Second
	// An app that pins may finish the handshake and then leave without a word. So does a probe, hence several.
	walkOutsToSplice = 3
	// verdictWait is how long a handshake may hold up the device's next one, whose fate depends on it.
	verdictWait = time.Second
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
	// worked is the latest connection that carried data.
	worked event
	// doubt is the hang-up that the device is spliced for, unless it also refused outright.
	doubt    event
	walkOuts int
	// deciding is closed when the latest handshake, which began at began, has ended.
	deciding chan struct{}
	began    time.Time
}

type event struct {
	host string
	at   time.Time
}

func (e event) justNow(host string) bool { return e.host == host && time.Since(e.at) < sameMoment }

// begin reports whether to open the device's TLS. If so, call ended once the handshake's result has been recorded.
func (d *device) begin() (ended func(), open bool) {
	// A device may try again before its refusal has been read.
	d.mu.Lock()
	deciding, patience := d.deciding, verdictWait-time.Since(d.began)
	d.mu.Unlock()
	if deciding != nil {
		select {
		case <-deciding:
		case <-time.After(patience):
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if time.Now().Before(d.splicedUntil) {
		d.splicedUntil = time.Now().Add(forgetAfter)
		return nil, false
	}
	mine := make(chan struct{})
	d.deciding, d.began = mine, time.Now()
	return func() { close(mine) }, true
}

// refused records a handshake that the device ended with an alert, or that could not be agreed.
func (d *device) refused() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.splicedUntil = time.Now().Add(forgetAfter)
	d.doubt = event{}
}

// hungUp records a handshake that the device left without saying why.
func (d *device) hungUp(host string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.suspect(host)
}

// walkedOut records a connection that the device closed straight after a good handshake.
func (d *device) walkedOut(host string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.walkOuts++
	if d.walkOuts >= walkOutsToSplice {
		d.suspect(host)
	}
}

func (d *device) suspect(host string) {
	if now := time.Now(); !d.worked.justNow(host) && !now.Before(d.splicedUntil) {
		d.splicedUntil = now.Add(forgetAfter)
		d.doubt = event{host, now}
		d.walkOuts = 0
	}
}

// used records that the device sent data over an opened connection, which it does only if it trusts the CA.
func (d *device) used(host string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.worked, d.walkOuts = event{host, time.Now()}, 0
	if d.doubt.justNow(host) {
		d.splicedUntil, d.doubt = time.Time{}, event{}
	}
}
