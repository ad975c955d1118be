package relay

import (
	"fmt"
	"net/http"
	"net/netip"
)

// Viewer names who is asking: the device and its credentials. What the origin
// allowed one viewer is remembered for that viewer alone. Hash it before keeping it.
func Viewer(r *http.Request) string {
	return fmt.Sprintf("%s %q %q", Device(r), r.Header.Values("Authorization"), r.Header.Values("Cookie"))
}

// ThisMachine is the Device of a request from 127.0.0.1 or ::1.
const ThisMachine = "local"

// Device names the device that is asking.
func Device(r *http.Request) string {
	// Other loopback addresses stand for other devices, as when a forwarder gives each its own.
	remote, err := netip.ParseAddrPort(r.RemoteAddr)
	if addr := remote.Addr().Unmap(); err == nil && addr != netip.AddrFrom4([4]byte{127, 0, 0, 1}) && addr != netip.IPv6Loopback() {
		return addr.String()
	}
	return ThisMachine
}
