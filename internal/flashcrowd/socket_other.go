//go:build !linux

package flashcrowd

import "syscall"

// Only Linux says what a connection waits for. Elsewhere every late segment counts against the link.

func keepLittleUnsent(syscall.RawConn) {}

func heldByReceiver(syscall.RawConn) bool { return false }
