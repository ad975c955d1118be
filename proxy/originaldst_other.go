//go:build !linux

package proxy

import (
	"net"
	"net/netip"
)

// originalDestination is known only on Linux. Elsewhere the Host header or the TLS name must do.
func originalDestination(net.Conn) netip.AddrPort { return netip.AddrPort{} }
