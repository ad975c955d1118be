//go:build !linux

package localuser

import "net/netip"

func owner(_, _ netip.AddrPort) (user int, known bool) { return 0, false }
