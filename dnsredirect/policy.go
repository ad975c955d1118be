package dnsredirect

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"sync"
)

// Policy is how a Record chooses among its healthy targets. IPv4 and IPv6 are chosen apart.
type Policy string

// The policies. Every one but All answers with a single address, since clients reorder a longer answer.
const (
	// All answers with every target, in the order given.
	All Policy = "all"
	// RoundRobin takes the targets in turn.
	RoundRobin Policy = "round-robin"
	// Weighted takes them in turn, each as often as its weight.
	Weighted Policy = "weighted"
	// LeastLoaded takes the one whose reported load is lowest for its weight.
	LeastLoaded Policy = "least-loaded"
	// BySubnet takes the one with the narrowest subnet that holds the client.
	BySubnet Policy = "subnet"
	// Failover takes the first.
	Failover Policy = "failover"
	// Sticky spreads clients evenly, and gives each the same target every time.
	Sticky Policy = "sticky"
)

var policies = []Policy{All, RoundRobin, Weighted, LeastLoaded, BySubnet, Failover, Sticky}

// pool is a record's targets of one address family.
type pool struct {
	mu      sync.Mutex // guards the targets' credit
	targets []*target
}

type target struct {
	Target
	health *health
	credit int
}

// usable returns the targets that may be given to client, in room.
func (p *pool) usable(buf []*target, policy Policy, client netip.Addr, evenIfDown bool) []*target {
	narrowest := 0
	for _, t := range p.targets {
		specificity := 0
		if policy == BySubnet {
			specificity = t.specificity(client)
		}
		if specificity < narrowest || t.health.down.Load() && !evenIfDown {
			continue
		}
		if specificity > narrowest {
			narrowest, buf = specificity, buf[:0]
		}
		buf = append(buf, t)
	}
	return buf
}

// specificity is negative if the target is not for client, and grows as its subnet narrows.
func (t *target) specificity(client netip.Addr) int {
	if len(t.Subnets) == 0 {
		return 0
	}
	specificity := -1
	for _, subnet := range t.Subnets {
		if subnet.Contains(client) {
			specificity = max(specificity, subnet.Bits()+1)
		}
	}
	return specificity
}

// choose cuts the usable targets down to the answer.
func (p *pool) choose(usable []*target, policy Policy, client netip.Addr) []*target {
	if len(usable) <= 1 || policy == All {
		return usable
	}
	switch policy {
	case RoundRobin, Weighted:
		usable[0] = p.nextInRotation(usable)
	case LeastLoaded:
		usable[0] = slices.MinFunc(usable, func(a, b *target) int {
			return int(a.health.estimatedLoad()*int64(b.Weight) - b.health.estimatedLoad()*int64(a.Weight))
		})
		usable[0].health.sent.Add(1)
	case Sticky, BySubnet:
		// Rendezvous hashing: when a target leaves, only its own clients move.
		usable[0] = slices.MaxFunc(usable, func(a, b *target) int { return affinity(client, a.Address) - affinity(client, b.Address) })
	}
	return usable[:1]
}

// nextInRotation is smooth weighted round robin: exact shares, with no runs of one target.
func (p *pool) nextInRotation(usable []*target) *target {
	p.mu.Lock()
	defer p.mu.Unlock()
	best, total := usable[0], 0
	for _, t := range usable {
		t.credit += t.Weight
		total += t.Weight
		if t.credit > best.credit {
			best = t
		}
	}
	best.credit -= total
	return best
}

// affinity has no seed, so that two redirectors agree.
func affinity(client, target netip.Addr) int {
	var hash uint64
	for _, addr := range [][16]byte{client.As16(), target.As16()} {
		hash = mix(mix(hash^binary.BigEndian.Uint64(addr[:8])) ^ binary.BigEndian.Uint64(addr[8:]))
	}
	return int(hash >> 34)
}

// mix is the finaliser of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
