package relay

import (
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
)

// Viewer names who is asking: the device and its credentials. What the origin
// allowed one viewer is remembered for that viewer alone. Hash it before keeping it.
func Viewer(r *http.Request) string {
	name := AppendQuoted([]byte(Device(r)+" "), r.Header["Authorization"])
	name = append(name, ' ')
	return string(AppendQuoted(name, r.Header["Cookie"]))
}

// Digest stands for text that may hold a token or a cookie.
func Digest(parts ...string) string {
	sum := sha256.Sum256(AppendQuoted(make([]byte, 0, 512), parts))
	return hex.EncodeToString(sum[:16])
}

// AppendQuoted appends a list as fmt's %q does, but quickly. Stored names are hashes of this form.
func AppendQuoted(to []byte, list []string) []byte {
	to = append(to, '[')
	for i, text := range list {
		if i > 0 {
			to = append(to, ' ')
		}
		if strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' || r == '"' || r == '\\' }) {
			to = strconv.AppendQuote(to, text)
		} else {
			to = append(append(append(to, '"'), text...), '"')
		}
	}
	return append(to, ']')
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
