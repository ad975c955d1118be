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
	diagRequest struct {
		unix.NlMsghdr
		Family, Protocol, _, _ uint8
		States                 uint32
		Socket                 socketID
	}
	diagResponse struct {
		unix.NlMsghdr
		_, State, _, _ uint8
		Socket         socketID
		_              [3]uint32
		User, Inode    uint32
	}
)

// owner returns the user who has the TCP socket from local to remote. With no remote, it looks for a listener.
func owner(local, remote netip.AddrPort) (user int, known bool) {
	request := diagRequest{Family: unix.AF_INET6, Protocol: unix.IPPROTO_TCP, Socket: socketID{Cookie: 1<<64 - 1}}
	request.NlMsghdr = unix.NlMsghdr{Len: uint32(binary.Size(request)), Type: unix.SOCK_DIAG_BY_FAMILY, Flags: unix.NLM_F_REQUEST}
	if local.Addr().Is4() {
		request.Family = unix.AF_INET
	}
	binary.BigEndian.PutUint16(request.Socket.LocalPort[:], local.Port())
	binary.BigEndian.PutUint16(request.Socket.RemotePort[:], remote.Port())
	copy(request.Socket.Local[:], local.Addr().AsSlice())
	copy(request.Socket.Remote[:], remote.Addr().AsSlice())

	// The kernel falls back on a listener, and says that a closed socket is root's.
	response, err := sockDiag(request)
	open := err == nil && response.Type == unix.SOCK_DIAG_BY_FAMILY && response.Inode != 0
	isListener, wantListener := response.State == tcpListening, !remote.IsValid()
	return int(response.User), open && isListener == wantListener
}

func sockDiag(request diagRequest) (response diagResponse, err error) {
	kernel, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, unix.NETLINK_SOCK_DIAG)
	if err != nil {
		return response, err
	}
	defer unix.Close(kernel)
	message, _ := binary.Append(nil, binary.NativeEndian, request) // it has a fixed size
	if err := unix.Sendto(kernel, message, 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}); err != nil {
		return response, err
	}
	// The answer is queued before the send returns.
	message = make([]byte, binary.Size(response))
	if _, _, err := unix.Recvfrom(kernel, message, unix.MSG_DONTWAIT); err != nil {
		return response, err
	}
	_, err = binary.Decode(message, binary.NativeEndian, &response)
	return response, err
}
