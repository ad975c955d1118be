package dnsredirect

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/potluck-cache/potluck/internal/base/clock/clocktest"
)

func parseAll(lines ...string) (section []dns.RR) {
	for _, line := range lines {
		if rr, _ := dns.NewRR(line); rr != nil {
			section = append(section, rr)
		}
	}
	return section
}

func replying(canned dns.Msg) dns.HandlerFunc {
	return func(w dns.ResponseWriter, q *dns.Msg) {
		reply := canned.Copy()
		reply.Id, reply.Response, reply.Question = q.Id, true, q.Question
		w.WriteMsg(reply)
	}
}

func TestReferralIsAFailureAndAnEmptyAnswerIsNot(t *testing.T) {
	const ns, soa = "test. 60 NS ns.test.", "test. 60 SOA ns.test. nobody.test. 1 1 1 1 60"
	for name, c := range map[string]struct {
		reply dns.Msg
		want  string
	}{
		"a referral":           {dns.Msg{Ns: parseAll(ns)}, "SERVFAIL"},
		"an alias, unfollowed": {dns.Msg{Answer: parseAll("a.test. 60 CNAME b.sub.test."), Ns: parseAll(ns)}, "SERVFAIL"},
		"no data":              {dns.Msg{Ns: parseAll(ns, soa)}, "NOERROR"},
		"no data and no SOA":   {dns.Msg{}, "NOERROR"},
		"an answer":            {dns.Msg{Answer: parseAll("a.test. 60 A 192.0.2.9"), Ns: parseAll(ns)}, "192.0.2.9"},
	} {
		up := startUpstream(t, replying(c.reply))
		s := newServer(t, Options{Upstreams: up.list()})
		equal(t, name, addressFor(t, s, local, "a.test"), c.want)
		equal(t, name+": the operator is told", strings.Contains(fmt.Sprint(s.Problem()), "recursive resolver"), c.want == "SERVFAIL")
		if c.want == "SERVFAIL" {
			s = newServer(t, Options{Upstreams: []netip.AddrPort{up.address, startUpstream(t, realWorld).address}})
			equal(t, name+", then a resolver", addressFor(t, s, local, "a.test"), realAddress)
		}
	}
}

func TestUpstreamThatRejectsEDNSIsAskedWithout(t *testing.T) {
	for name, spoil := range map[string]func(*dns.Msg){
		"FORMERR":       func(*dns.Msg) {},
		"a bare header": func(m *dns.Msg) { m.Question = nil },
		"NOTIMP":        func(m *dns.Msg) { m.Rcode = dns.RcodeNotImplemented },
	} {
		up := startUpstream(t, func(w dns.ResponseWriter, q *dns.Msg) {
			if q.IsEdns0() == nil {
				realWorld(w, q)
				return
			}
			rejection := new(dns.Msg).SetRcode(q, dns.RcodeFormatError)
			spoil(rejection)
			w.WriteMsg(rejection)
		})
		s := newServer(t, Options{Upstreams: up.list()})
		equal(t, name, addressFor(t, s, local, "other.test"), realAddress)
		equal(t, name+": a long answer, by TCP", len(send(t, "tcp", serve(t, s), query("big.test", dns.TypeA)).Answer), 100)
	}
}

func TestAliasOfARedirectedNameGetsOurAnswer(t *testing.T) {
	const outsider, chain = "10.9.0.1", "hop.test. Edge.Video.test."
	up := startUpstream(t, replying(dns.Msg{
		MsgHdr: dns.MsgHdr{RecursionAvailable: true, AuthenticatedData: true},
		Answer: parseAll("alias.test. 300 CNAME hop.test.", "hop.test. 300 CNAME Edge.Video.test.",
			"edge.video.test. 300 CNAME cdn.test.", "cdn.test. 300 A "+realAddress, "cdn.test. 300 AAAA 2001:db8::1"),
	}))
	video := record("*.video.test", All, "192.0.2.1")
	s := newServer(t, Options{Upstreams: up.list(), Allow: ranges("0.0.0.0/0"), View: ranges("127.0.0.0/8")}, video)
	for _, from := range []string{"forwarded", "cached"} {
		reply := askAs(t, s, local, query("Alias.test", dns.TypeA).SetEdns0(maxUDPReply, true))
		equal(t, from, gist(reply), chain+" 192.0.2.1")
		equal(t, from+": AD", reply.AuthenticatedData, false)
	}
	for _, qtype := range []uint16{dns.TypeAAAA, dns.TypeHTTPS} {
		reply := askAs(t, s, local, query("alias.test", qtype))
		equal(t, dns.TypeToString[qtype], fmt.Sprint(gist(reply), hasType(reply.Ns, dns.TypeSOA)), fmt.Sprint(chain, true))
	}
	isReal := func(source string) bool { return strings.Contains(addressFor(t, s, source, "alias.test"), realAddress) }
	equal(t, "outside the view, it is real", isReal(outsider), true)
	must(t, s.SetRecords([]Record{video, record("alias.test", All)}))
	equal(t, "exempted, it is real", isReal(local), true)
}

func TestLoopOfAliasesIsPassedOn(t *testing.T) {
	up := startUpstream(t, replying(dns.Msg{Answer: parseAll("a.test. 60 CNAME b.test.", "b.test. 60 CNAME a.test.")}))
	s := newServer(t, Options{Upstreams: up.list()}, record("video.test", All, "192.0.2.1"))
	equal(t, "answer", addressFor(t, s, local, "a.test"), "b.test. a.test.")
}

func TestResolverArpaIsAnsweredHere(t *testing.T) {
	up := startUpstream(t, realWorld)
	s := newServer(t, Options{Upstreams: up.list()})
	for name, qtype := range map[string]uint16{"_dns.Resolver.arpa": dns.TypeSVCB, "resolver.arpa": dns.TypeA} {
		reply := askAs(t, s, local, query(name, qtype))
		equal(t, name, fmt.Sprint(gist(reply), hasType(reply.Ns, dns.TypeSOA)), fmt.Sprint("NOERROR", true))
	}
	equal(t, "queries sent on", up.asked.Load(), 0)
	equal(t, "a name that only ends alike", addressFor(t, s, local, "myresolver.arpa"), realAddress)
}

func TestCachedAnswerDoesNotOutlastASleep(t *testing.T) {
	s := newServer(t, Options{Upstreams: startUpstream(t, realWorld).list()})
	addressFor(t, s, local, "other.test")
	kept, _ := s.forwarder.cache.Get(cacheKey{name: "other.test.", qtype: dns.TypeA})
	kept.received = clocktest.BeforeSleep(time.Hour)
	addressFor(t, s, local, "other.test")
	equal(t, "forwarded", s.Count(Forwarded), 2)
}
