//go:build !linux

package egress

import "syscall"

// Only Linux says what a connection waits for. Elsewhere every late segment counts against the link.

func limitUnsent(syscall.RawConn) {}

func isReceiverLimited(syscall.RawConn) bool { return false }
