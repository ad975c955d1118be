package egress

import (
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/potluck-cache/potluck/internal/crowd/protocol"
)

// limitUnsent stops the kernel from buffering whole segments, which would hide a full link.
func limitUnsent(socket syscall.RawConn) {
	_ = socket.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, 2*protocol.BlockBytes) // else saturation shows later
	})
}

// isReceiverLimited reports whether a connection has mostly waited for the other end to read, and not for the network.
func isReceiverLimited(socket syscall.RawConn) (limited bool) {
	_ = socket.Control(func(fd uintptr) {
		info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO)
		limited = err == nil && 2*info.Rwnd_limited > info.Busy_time
	})
	return limited
}
