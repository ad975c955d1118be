package dnsredirect

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
)

const stranger = "203.0.113.9"

var publisher = Zone{Name: "cdn.test", NameServers: []string{"ns.cdn.test", "ns.other.test"}, Contact: "web.team@other.test", Extra: []string{`_acme.x TXT "token"`}}

func TestZoneAnswersAnyoneAndNothingBeyondIt(t *testing.T) {
	up := startUpstream(t, realWorld)
	s := newServer(t, Options{Zones: []Zone{publisher}, Upstreams: up.list()}, record("ns.cdn.test", All, c), record("live.eu.cdn.test", All, a))
	for _, q := range []struct {
		name  string
		qtype uint16
		want  string
	}{
		{"LIVE.eu.cdn.test", dns.TypeA, a},
		{"cdn.test", dns.TypeNS, "ns.cdn.test. ns.other.test."},
		{"_acme.x.cdn.test", dns.TypeTXT, `"token"`},
		{"_acme.x.cdn.test", dns.TypeANY, `"token"`},
		{"cdn.test", dns.TypeANY, "ns.cdn.test. ns.other.test."},
		{"live.eu.cdn.test", dns.TypeAAAA, "NOERROR"},
		{"live.eu.cdn.test", dns.TypeMX, "NOERROR"},
		{"eu.cdn.test", dns.TypeA, "NOERROR"},
		{"x.cdn.test", dns.TypeA, "NOERROR"},
		{"cdn.test", dns.TypeA, "NOERROR"},
		{"nothing.cdn.test", dns.TypeA, "NXDOMAIN"},
	} {
		reply := askAs(t, s, stranger, query(q.name, q.qtype))
		equal(t, q.name, gist(reply), q.want)
		equal(t, "AA and RA", fmt.Sprint(reply.Authoritative, reply.RecursionAvailable), "true false")
		if len(reply.Answer) == 0 {
			equal(t, "the denial's SOA", reply.Ns[0].(*dns.SOA).Hdr.Name, "cdn.test.")
		}
	}
	equal(t, "glue", gist(&dns.Msg{Answer: askAs(t, s, stranger, query("cdn.test", dns.TypeNS)).Extra}), c)
	equal(t, "beyond the zone", addressFor(t, s, stranger, "notcdn.test"), "REFUSED")
	equal(t, "queries upstream", up.asked.Load(), 0)

	soa := func() *dns.SOA { return askAs(t, s, stranger, query("cdn.test", dns.TypeSOA)).Answer[0].(*dns.SOA) }
	before := soa()
	equal(t, "SOA", before.Ns+" "+before.Mbox, `ns.cdn.test. web\.team.other.test.`)
	must(t, s.SetRecords(nil))
	equal(t, "the serial grew", soa().Serial > before.Serial, true)
}

func TestZoneNamesDeadTargetsOnlyWhenAllAreDead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newServer(t, Options{Zones: []Zone{publisher}}, withCheck(record("live.cdn.test", All, a, b)))
		targets := checked(t, s)
		targets.set(a, refuses)
		time.Sleep(3 * time.Second)
		equal(t, "one dead", addressFor(t, s, stranger, "live.cdn.test"), b)
		targets.set(b, refuses)
		time.Sleep(3 * time.Second)
		equal(t, "both dead", addressFor(t, s, stranger, "live.cdn.test"), a+" "+b)
	})
}

func TestZoneTakesOnlyItsOwnPlainExtras(t *testing.T) {
	for _, line := range []string{"www A 192.0.2.1", `other.test. TXT "x"`, "$INCLUDE zone.db", "$GENERATE 1-9 x$ TXT y", `* TXT "x"`, "a TXT x\nb TXT y", "", "x MX"} {
		z := publisher
		z.Extra = []string{line}
		if err := z.Check(); err == nil || !strings.Contains(err.Error(), "write it like") {
			t.Errorf("%q: got %v", line, err)
		}
	}
}

func FuzzZone(f *testing.F) {
	f.Add("web.team@other.test", `_acme TXT "token"`)
	f.Add("", `@ 60 CAA 0 issue "ca.test"`)
	f.Fuzz(func(t *testing.T, contact, extra string) {
		z, err := Zone{Name: "cdn.test", NameServers: []string{"ns.cdn.test"}, Contact: contact, Extra: []string{extra}}.compile()
		if err != nil {
			return
		}
		sendable := dns.Msg{Answer: []dns.RR{soa(z.name, z.nameServers[0], z.mailbox, 1, 1)}}
		for _, records := range z.fixed {
			sendable.Answer = append(sendable.Answer, records...)
		}
		_, err = sendable.Pack()
		must(t, err)
	})
}
