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

// ThisMachine is the Device of a request over loopback.
const ThisMachine = "local"

// Device names the device that is asking.
func Device(r *http.Request) string {
	if remote, err := netip.ParseAddrPort(r.RemoteAddr); err == nil && !remote.Addr().Unmap().IsLoopback() {
		return remote.Addr().String()
	}
	return ThisMachine
}
