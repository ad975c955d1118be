package relay

import (
	"fmt"
	"net/http"
	"net/netip"
)

// Viewer names who is asking: the device and its credentials. What the origin
// allowed one viewer is remembered for that viewer alone. Hash it before keeping it.
func Viewer(r *http.Request) string {
	device := "local"
	if remote, err := netip.ParseAddrPort(r.RemoteAddr); err == nil && !remote.Addr().Unmap().IsLoopback() {
		device = remote.Addr().String()
	}
	return fmt.Sprintf("%s %q %q", device, r.Header.Values("Authorization"), r.Header.Values("Cookie"))
}
