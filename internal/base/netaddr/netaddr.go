// Package netaddr says which addresses are this machine's, and which are public.
package netaddr

import (
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"
)

// Interfaces are asked at most this often, since that takes longer than a connection does.
const refreshEvery = 5 * time.Second

type snapshot struct {
	taken time.Time
	addrs []netip.Addr
}

var interfaces atomic.Pointer[snapshot]

// Own reports whether a connection to addr would stay on this machine.
func Own(addr netip.Addr) bool {
	known := interfaces.Load()
	if known == nil || time.Since(known.taken).Abs() > refreshEvery {
		known = &snapshot{taken: time.Now()}
		known.addrs, _ = Assigned() // without them, loopback is still known
		interfaces.Store(known)
	}
	addr = addr.Unmap().WithZone("")
	return addr.IsLoopback() || addr.IsUnspecified() || slices.Contains(known.addrs, addr)
}

// Assigned returns the addresses that this machine's interfaces have now.
func Assigned() (addrs []netip.Addr, err error) {
	assigned, err := net.InterfaceAddrs()
	for _, a := range assigned {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil {
			addrs = append(addrs, prefix.Addr())
		}
	}
	return addrs, err
}

// Loopback returns the ranges that access lists have by default.
func Loopback() []netip.Prefix {
	return []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")}
}

// In reports whether one of the ranges holds addr.
func In(addr netip.Addr, ranges []netip.Prefix) bool {
	addr = addr.Unmap().WithZone("")
	return slices.ContainsFunc(ranges, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// Of returns an end of a TCP connection, with IPv4 in its plain form.
func Of(end net.Addr) netip.AddrPort {
	tcp, _ := end.(*net.TCPAddr)
	return netip.AddrPortFrom(tcp.AddrPort().Addr().Unmap().WithZone(""), tcp.AddrPort().Port())
}

// Reaches reports whether dialling target from this machine would arrive at a TCP listener.
func Reaches(target netip.AddrPort, listening net.Addr) bool {
	at := Of(listening)
	return target.Port() == at.Port() && (target.Addr().Unmap() == at.Addr() || at.Addr().IsUnspecified() && Own(target.Addr()))
}

var (
	nat64     = netip.MustParsePrefix("64:ff9b::/96")
	sixToFour = netip.MustParsePrefix("2002::/16")
	// reserved is what netip counts as global, though it is not.
	reserved = []netip.Prefix{
		netip.MustParsePrefix("0.0.0.0/8"), netip.MustParsePrefix("100.64.0.0/10"), netip.MustParsePrefix("192.0.0.0/24"),
		netip.MustParsePrefix("198.18.0.0/15"), netip.MustParsePrefix("240.0.0.0/4"),
		netip.MustParsePrefix("::/96"), netip.MustParsePrefix("64:ff9b:1::/48"), netip.MustParsePrefix("fec0::/10"),
	}
)

// Local reports whether addr is on a private network, which browsers keep public pages from. Loopback is not counted.
func Local(addr netip.Addr) bool {
	return addr.IsValid() && !Public(addr) && !addr.IsLoopback() && !addr.IsUnspecified()
}

// Public is false for loopback, link-local, private and reserved addresses, also when IPv6 wraps one.
func Public(addr netip.Addr) bool {
	addr = addr.Unmap().WithZone("")
	switch bytes := addr.As16(); {
	case nat64.Contains(addr):
		addr = netip.AddrFrom4([4]byte(bytes[12:]))
	case sixToFour.Contains(addr):
		addr = netip.AddrFrom4([4]byte(bytes[2:6]))
	}
	return addr.IsGlobalUnicast() && !addr.IsPrivate() && !In(addr, reserved)
}
