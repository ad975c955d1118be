package proxy

import (
	"encoding/binary"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/potluck-cache/potluck/internal/base/netaddr"
)

// originalDestination returns where a connection was going before netfilter changed that, if netfilter knows.
func originalDestination(conn net.Conn) (original netip.AddrPort) {
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return original
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return original
	}
	// There is no call for a socket address, so each family borrows one whose result is large enough.
	// The option has the same number in both.
	_ = raw.Control(func(fd uintptr) {
		if netaddr.Of(conn.LocalAddr()).Addr().Is4() {
			if found, err := unix.GetsockoptIPv6Mreq(int(fd), unix.SOL_IP, unix.SO_ORIGINAL_DST); err == nil {
				original = netip.AddrPortFrom(netip.AddrFrom4([4]byte(found.Multiaddr[4:8])), binary.BigEndian.Uint16(found.Multiaddr[2:4]))
			}
		} else if found, err := unix.GetsockoptIPv6MTUInfo(int(fd), unix.SOL_IPV6, unix.SO_ORIGINAL_DST); err == nil {
			port := binary.BigEndian.Uint16(binary.NativeEndian.AppendUint16(nil, found.Addr.Port))
			original = netip.AddrPortFrom(netip.AddrFrom16(found.Addr.Addr), port)
		}
	})
	return original
}
