package flashcrowd

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// keepLittleUnsent stops the kernel from swallowing whole segments, which would hide a full link.
func keepLittleUnsent(socket syscall.RawConn) {
	_ = socket.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, 2*sliceBytes) // else saturation shows later
	})
}

// heldByReceiver reports whether a connection has mostly waited for the other end to read, and not for the network.
func heldByReceiver(socket syscall.RawConn) (held bool) {
	_ = socket.Control(func(fd uintptr) {
		info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO)
		held = err == nil && 2*info.Rwnd_limited > info.Busy_time
	})
	return held
}
