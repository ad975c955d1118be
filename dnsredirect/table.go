package dnsredirect

import (
	"iter"
	"net/netip"
	"strings"
	"time"

	"github.com/miekg/dns"
)

// table is the records, ready for look-ups. It is replaced whole. Its names are lower case, with a final dot.
type table struct {
	entries      []*entry
	exact, below map[string]*entry
	// branches are the names that have a record somewhere beneath them.
	branches map[string]bool
	healths  map[probe]*health
	gateways map[netip.Addr]bool
	serial   uint32
}

type entry struct {
	Record
	v4, v6 pool
	// targets are those of both pools, in the record's order.
	targets []*target
}

// newTable takes canonical records, and keeps what previous knew of their targets' health.
func newTable(records []Record, previous *table) *table {
	t := &table{
		exact: map[string]*entry{}, below: map[string]*entry{}, branches: map[string]bool{},
		healths: map[probe]*health{}, gateways: map[netip.Addr]bool{}, serial: max(uint32(time.Now().Unix()), previous.serial+1),
	}
	for _, record := range records {
		e := t.newEntry(record, previous)
		t.entries = append(t.entries, e)
		for _, name := range record.Also {
			t.index(name, e)
		}
	}
	for _, e := range t.entries {
		t.index(e.Name, e)
	}
	return t
}

func (t *table) newEntry(record Record, previous *table) *entry {
	e := &entry{Record: record}
	how, _ := parseCheck(record.Check)
	for _, given := range record.Targets {
		member := &target{Target: given, health: t.healthOf(probe{how, given.Address}, previous)}
		family := &e.v6
		if given.Address.Is4() {
			family = &e.v4
		}
		family.targets = append(family.targets, member)
		e.targets = append(e.targets, member)
		t.gateways[given.Address] = !given.Address.IsLoopback()
	}
	return e
}

func (t *table) healthOf(p probe, previous *table) *health {
	if p.port == 0 {
		return &health{}
	}
	if t.healths[p] == nil {
		t.healths[p] = previous.healths[p]
		if t.healths[p] == nil {
			t.healths[p] = &health{}
		}
	}
	return t.healths[p]
}

func (t *table) index(pattern string, e *entry) {
	if parent, wild := strings.CutPrefix(pattern, "*."); wild {
		t.below[parent+"."] = e
	} else {
		t.exact[pattern+"."] = e
	}
	for parent := range ancestors(pattern + ".") {
		t.branches[parent] = true
	}
}

func (t *table) find(name string) *entry {
	if e := t.exact[name]; e != nil {
		return e
	}
	for parent := range ancestors(name) {
		if e := t.below[parent]; e != nil {
			return e
		}
	}
	return nil
}

// ancestors yields the names above name, nearest first, without the root. An escaped dot divides nothing.
func ancestors(name string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for at, end := dns.NextLabel(name, 0); !end && yield(name[at:]); at, end = dns.NextLabel(name, at) {
		}
	}
}

// serves reports whether some target, of either family, may be given to client.
func (e *entry) serves(client netip.Addr, evenIfDown bool) bool {
	for _, t := range e.targets {
		if (evenIfDown || !t.health.down.Load()) && t.specificity(client) >= 0 {
			return true
		}
	}
	return false
}

// addresses returns the records that answer q, which may be none.
func (e *entry) addresses(q dns.Question, client netip.Addr, evenIfDown bool) (answer []dns.RR) {
	header := dns.RR_Header{Name: q.Name, Rrtype: dns.TypeA, Class: dns.ClassINET, Ttl: uint32(e.TTL)}
	family := &e.v4
	switch {
	case q.Qtype == dns.TypeAAAA, q.Qtype == dns.TypeANY && len(e.v4.targets) == 0:
		family, header.Rrtype = &e.v6, dns.TypeAAAA
	case q.Qtype != dns.TypeA && q.Qtype != dns.TypeANY:
		// HTTPS and SVCB above all: the real ones would lead the device past the gateway.
		return nil
	}
	var buf [8]*target
	for _, t := range family.choose(family.usable(buf[:0], e.Policy, client, evenIfDown), e.Policy, client) {
		if t.Address.Is4() {
			answer = append(answer, &dns.A{Hdr: header, A: t.Address.AsSlice()})
		} else {
			answer = append(answer, &dns.AAAA{Hdr: header, AAAA: t.Address.AsSlice()})
		}
	}
	return answer
}

// variesByClient reports whether the record's answer depends on who asks.
func (e *entry) variesByClient() bool {
	return len(e.View) > 0 || e.Policy == BySubnet || e.Policy == Sticky
}
