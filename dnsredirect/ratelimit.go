package dnsredirect

import (
	"hash/maphash"
	"net/netip"
	"sync/atomic"
	"time"
)

const (
	defaultRateLimit = 1000
	// externalRate is for each /24 or /56 outside the access list. It bounds what a forger can reflect at a victim.
	externalRate = 100
	burstTime    = 2 * time.Second
	limiterSlots = 1 << 15
)

type limitAction int

const (
	admit limitAction = iota
	// sendToTCP is an empty, truncated reply, which lets a real client in while its address is being forged.
	sendToTCP
	drop
)

// limiter is the generic cell rate algorithm over fixed tables, so that forged sources cannot make it grow.
// Sources outside Allow have their own table, and so cannot use up an allowed one's share.
type limiter struct {
	seed               maphash.Seed
	rate               int
	internal, external [limiterSlots]struct {
		due    atomic.Int64
		excess atomic.Uint32
	}
}

func (l *limiter) decide(source netip.Addr, member bool, now time.Duration) limitAction {
	slots, cost := &l.internal, time.Second/time.Duration(l.rate)
	if !member {
		slots = &l.external
		cost = time.Second / externalRate
		source = networkOf(source)
	}
	slot := &slots[maphash.Comparable(l.seed, source.As16())%limiterSlots]
	for {
		due := slot.due.Load()
		next := max(time.Duration(due), now) + cost
		if next > now+burstTime {
			return [...]limitAction{drop, sendToTCP}[slot.excess.Add(1)%2]
		}
		if slot.due.CompareAndSwap(due, int64(next)) {
			return admit
		}
	}
}

func networkOf(addr netip.Addr) netip.Addr {
	bits := 56
	if addr.Is4() {
		bits = 24
	}
	return netip.PrefixFrom(addr, bits).Masked().Addr()
}
