package dnsredirect

import (
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
)

func silent(dns.ResponseWriter, *dns.Msg) {}

func TestUpstreamLearnsOnlyTheQuestionAndIsAskedOnce(t *testing.T) {
	up := startUpstream(t, realWorld)
	s := newServer(t, Options{Upstreams: up.list(), TrustECS: ranges("127.0.0.1/32")})
	reply := askAs(t, s, local, withSubnet(query("OtHer.test", dns.TypeA), "10.1.2.0/24"))
	equal(t, "answer", gist(reply), realAddress)
	equal(t, "RA and AA", fmt.Sprint(reply.RecursionAvailable, reply.Authoritative), "true false")
	equal(t, "the name sent on", up.latest.Load().Question[0].Name, "other.test.")
	equal(t, "the options sent on", len(up.latest.Load().IsEdns0().Option), 0)
	equal(t, "a name that does not exist", addressFor(t, s, local, "missing.test"), "NXDOMAIN")

	equal(t, "again", addressFor(t, s, local, "other.TEST"), realAddress)
	equal(t, "the missing name again", addressFor(t, s, local, "missing.test"), "NXDOMAIN")
	equal(t, "forwarded and cached", fmt.Sprint(s.Count(Forwarded), s.Count(Cached)), "2 2")
}

func TestCachedAnswersAgeAndExpire(t *testing.T) {
	const soa = "test. 900 SOA ns.test. nobody.test. 1 1 1 1 "
	for name, c := range map[string]struct {
		rcode             int
		answer, authority string
		life              uint32
	}{
		"an address":           {answer: "a.test. 60 A 192.0.2.1", life: 60},
		"a week":               {answer: "a.test. 604800 A 192.0.2.1", life: maxCachedTTL},
		"no TTL":               {answer: "a.test. 0 A 192.0.2.1"},
		"a negative TTL":       {answer: "a.test. 4294967295 A 192.0.2.1"},
		"a denial":             {rcode: dns.RcodeNameError, authority: soa + "30", life: 30},
		"a long denial":        {authority: soa + "86400", life: maxNegativeTTL},
		"a denial with no SOA": {rcode: dns.RcodeNameError},
	} {
		synctest.Test(t, func(t *testing.T) {
			reply := &dns.Msg{MsgHdr: dns.MsgHdr{Rcode: c.rcode}}
			if rr, _ := dns.NewRR(c.answer); rr != nil {
				reply.Answer = []dns.RR{rr}
			}
			if rr, _ := dns.NewRR(c.authority); rr != nil {
				reply.Ns = []dns.RR{rr}
			}
			f := newServer(t, Options{}).forwarder
			req := &request{query: *query("a.test", dns.TypeA), name: "a.test."}
			f.store(keyOf(req), reply, time.Now())
			if c.life > 0 {
				time.Sleep(time.Duration(c.life-1) * time.Second)
				equal(t, name+": kept", f.answerFromCache(req, time.Now()), true)
				equal(t, name+": its last TTL", slices.Concat(req.reply.Answer, req.reply.Ns)[0].Header().Ttl, 1)
				time.Sleep(time.Second)
			}
			equal(t, name+": kept past its time", f.answerFromCache(req, time.Now()), false)
		})
	}
}

func TestRepliesToOtherQuestionsAreIgnored(t *testing.T) {
	up := startUpstream(t, func(w dns.ResponseWriter, q *dns.Msg) {
		for _, spoil := range []func(*dns.Msg){
			func(m *dns.Msg) { m.Id++ },
			func(m *dns.Msg) { m.Question[0].Name = "another.test." },
			func(m *dns.Msg) { m.Question[0].Qtype = dns.TypeMX },
			func(m *dns.Msg) { m.Question = nil },
		} {
			wrong := new(dns.Msg).SetRcode(q, dns.RcodeNameError)
			spoil(wrong)
			w.WriteMsg(wrong)
		}
		w.Write([]byte("junk"))
		realWorld(w, q)
	})
	equal(t, "answer", addressFor(t, newServer(t, Options{Upstreams: up.list()}), local, "other.test"), realAddress)
}

func TestDeadUpstreamDelaysOnlyOneQuery(t *testing.T) {
	dead, live := startUpstream(t, silent), startUpstream(t, realWorld)
	s := newServer(t, Options{Upstreams: []netip.AddrPort{dead.address, live.address}})
	equal(t, "answer", addressFor(t, s, local, "one.test"), realAddress)
	equal(t, "the upstream to ask first", s.forwarder.preferred.Load(), 1)
}

func TestExpiredAnswerOutlivesItsUpstream(t *testing.T) {
	var refusing atomic.Bool
	up := startUpstream(t, func(w dns.ResponseWriter, q *dns.Msg) {
		if refusing.Load() {
			w.WriteMsg(new(dns.Msg).SetRcode(q, dns.RcodeRefused))
		} else {
			realWorld(w, q)
		}
	})
	s := newServer(t, Options{Upstreams: up.list()})
	addressFor(t, s, local, "other.test")
	kept, _ := s.forwarder.cache.Get(cacheKey{name: "other.test.", qtype: dns.TypeA})
	kept.received = kept.received.Add(-10 * time.Minute)
	refusing.Store(true)

	reply := askAs(t, s, local, query("other.test", dns.TypeA))
	equal(t, "answer", gist(reply), realAddress)
	equal(t, "TTL", reply.Answer[0].Header().Ttl, staleTTL)
	equal(t, "a problem is reported", s.Problem() != nil, true)
	kept.received = kept.received.Add(-maxStale)
	equal(t, "an hour later", addressFor(t, s, local, "other.test"), "SERVFAIL")
}

func TestCrowdAskingOneNameIsForwardedTogether(t *testing.T) {
	const crowd = 50
	var s *Server
	ready := make(chan struct{})
	up := startUpstream(t, func(w dns.ResponseWriter, q *dns.Msg) {
		for <-ready; s.forwards.Held() < crowd && s.Count(Forwarded) == 0 && t.Context().Err() == nil; {
			time.Sleep(time.Millisecond)
		}
		realWorld(w, q)
	})
	s = newServer(t, Options{Upstreams: up.list()})
	close(ready)
	var askers sync.WaitGroup
	for range crowd {
		askers.Go(func() { equal(t, "answer", addressFor(t, s, local, "other.test"), realAddress) })
	}
	askers.Wait()
	// A slow answer is asked for twice, and a straggler may start a flight of its own.
	if asked := up.asked.Load(); asked > crowd/5 {
		t.Errorf("the upstream was asked %d times", asked)
	}
}

func TestForwardsInFlightAreBounded(t *testing.T) {
	s := newServer(t, Options{Upstreams: startUpstream(t, silent).list()}, record("video.test", All, "192.0.2.1"))
	packet, _ := query("other.test", dns.TypeA).Pack()
	var taken []int
	for host := range byte(5) {
		n := 0
		for range 300 {
			if _, pending := s.respond(nil, packet, netip.AddrFrom4([4]byte{127, 0, 0, host + 1}), true); pending != nil {
				n++
			}
		}
		taken = append(taken, n)
	}
	equal(t, "forwards for each source", fmt.Sprint(taken), "[256 256 256 256 0]")
	equal(t, "one more", addressFor(t, s, local, "other.test"), "SERVFAIL")
	equal(t, "a redirect meanwhile", addressFor(t, s, local, "video.test"), "192.0.2.1")
}
