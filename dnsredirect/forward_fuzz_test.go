package dnsredirect

import (
	"testing"
	"time"

	"github.com/miekg/dns"
)

func FuzzUpstreamReply(f *testing.F) {
	asked := query("other.test", dns.TypeA)
	question, _ := asked.Pack()
	reply := new(dns.Msg).SetReply(asked).SetEdns0(maxUDPReply, false)
	reply.Ns = []dns.RR{soa("test.", "ns.test.", "nobody.test.", 1, maxTTL)}
	seed, _ := reply.Pack()
	f.Add(seed, uint16(7))
	s := newServer(f, Options{})
	f.Fuzz(func(t *testing.T, packet []byte, age uint16) {
		reply, req, now := new(dns.Msg), &request{overUDP: true}, time.Now()
		if reply.Unpack(packet) != nil {
			return
		}
		equal(t, "the query's code", req.read(question, false), dns.RcodeSuccess)
		s.forwarder.store(keyOf(req), reply, now).copyTo(req, now.Add(time.Duration(age)*time.Second))
		for _, rr := range req.reply.Answer {
			equal(t, "the TTL is capped", rr.Header().Ttl <= maxCachedTTL, true)
		}
		sent := req.pack(nil)
		equal(t, "the reply fits", len(sent) >= headerBytes && len(sent) <= maxUDPReply, true)
	})
}
