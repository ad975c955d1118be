package localuser

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"
)

const tcpListening = 10

// The messages of sock_diag(7). Ports are big-endian, and the rest is in the machine's order.
type (
	socketID struct {
		LocalPort, RemotePort [2]byte
		Local, Remote         [16]byte
		Interface             uint32
		Cookie                uint64
	}
	question struct {
		unix.NlMsghdr
		Family, Protocol, _, _ uint8
		States                 uint32
		Socket                 socketID
	}
	answer struct {
		unix.NlMsghdr
		_, State, _, _ uint8
		Socket         socketID
		_              [3]uint32
		User, Inode    uint32
	}
)

// owner returns the user who has the TCP socket from local to remote. With no remote, it looks for a listener.
func owner(local, remote netip.AddrPort) (user int, known bool) {
	q := question{Family: unix.AF_INET6, Protocol: unix.IPPROTO_TCP, Socket: socketID{Cookie: 1<<64 - 1}}
	q.NlMsghdr = unix.NlMsghdr{Len: uint32(binary.Size(q)), Type: unix.SOCK_DIAG_BY_FAMILY, Flags: unix.NLM_F_REQUEST}
	if local.Addr().Is4() {
		q.Family = unix.AF_INET
	}
	binary.BigEndian.PutUint16(q.Socket.LocalPort[:], local.Port())
	binary.BigEndian.PutUint16(q.Socket.RemotePort[:], remote.Port())
	copy(q.Socket.Local[:], local.Addr().AsSlice())
	copy(q.Socket.Remote[:], remote.Addr().AsSlice())

	// The kernel falls back on a listener, and says that a closed socket is root's.
	a, err := ask(q)
	return int(a.User), err == nil && a.Type == unix.SOCK_DIAG_BY_FAMILY && a.Inode != 0 && (a.State == tcpListening) != remote.IsValid()
}

func ask(q question) (a answer, err error) {
	kernel, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, unix.NETLINK_SOCK_DIAG)
	if err != nil {
		return a, err
	}
	defer unix.Close(kernel)
	message, _ := binary.Append(nil, binary.NativeEndian, q) // it has a fixed size
	if err := unix.Sendto(kernel, message, 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}); err != nil {
		return a, err
	}
	// The answer is queued before the send returns.
	message = make([]byte, binary.Size(a))
	if _, _, err := unix.Recvfrom(kernel, message, unix.MSG_DONTWAIT); err != nil {
		return a, err
	}
	_, err = binary.Decode(message, binary.NativeEndian, &a)
	return a, err
}
