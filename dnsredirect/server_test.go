package dnsredirect

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
)

const local = "127.0.0.1"

func TestAnswersOverUDPAndTCPInBothFamilies(t *testing.T) {
	for _, listen := range []string{"127.0.0.1:0", "[::1]:0"} {
		address := serve(t, newServer(t, Options{}, record("video.test", All, "192.0.2.1", "2001:db8::7", "192.0.2.2")), listen)
		for _, network := range []string{"udp", "tcp"} {
			equal(t, listen+" "+network+" A", gist(send(t, network, address, query("video.test", dns.TypeA))), "192.0.2.1 192.0.2.2")
			equal(t, listen+" "+network+" AAAA", gist(send(t, network, address, query("video.test", dns.TypeAAAA))), "2001:db8::7")
		}
	}
}

func TestSocketWithoutBatchCallsAnswersToo(t *testing.T) {
	listener, err := Listen("127.0.0.1:0")
	must(t, err)
	listener.udp[0].batch = oneAtATime{listener.udp[0].conn}
	served := make(chan error, 1)
	t.Cleanup(func() { must(t, <-served) })
	s := newServer(t, Options{}, record("video.test", All, "192.0.2.1"))
	go func() { served <- s.Serve(t.Context(), listener) }()
	equal(t, "answer", gist(send(t, "udp", listener.Addr().String(), query("video.test", dns.TypeA))), "192.0.2.1")
}

func TestClosestRecordWinsOnWholeLabels(t *testing.T) {
	s := newServer(t, Options{Upstreams: startUpstream(t, realWorld).list()},
		record("*.cdn.test", All, "192.0.2.1"), record("*.eu.cdn.test", All, "192.0.2.2"), record("One.CDN.test.", All, "192.0.2.3"), record("login.cdn.test", All))
	for name, want := range map[string]string{
		"a.cdn.test": "192.0.2.1", "a.b.cdn.test": "192.0.2.1", "a.eu.cdn.test": "192.0.2.2", "oNe.cDn.TEST": "192.0.2.3",
		"cdn.test": realAddress, "evilcdn.test": realAddress, `a\.cdn.test`: realAddress, "login.cdn.test": realAddress,
	} {
		reply := askAs(t, s, local, query(name, dns.TypeA))
		equal(t, name, gist(reply), want)
		equal(t, "the spelling in the answer", reply.Answer[0].Header().Name, name+".")
	}
}

func TestRedirectedNameLeaksNoOtherRecord(t *testing.T) {
	up := startUpstream(t, realWorld)
	s := newServer(t, Options{Upstreams: up.list()}, record("video.test", All, "192.0.2.1"))
	for _, qtype := range []uint16{dns.TypeAAAA, dns.TypeMX, dns.TypeHTTPS, dns.TypeSVCB} {
		q := query("video.test", qtype).SetEdns0(maxUDPReply, true)
		q.AuthenticatedData = true
		reply := askAs(t, s, local, q)
		equal(t, dns.Type(qtype).String(), gist(reply), "NOERROR")
		equal(t, "how long the denial is kept", reply.Ns[0].(*dns.SOA).Minttl, defaultTTL)
		equal(t, "AD", reply.AuthenticatedData, false)
	}
	equal(t, "queries upstream", up.asked.Load(), 0)
	equal(t, "another name's AAAA", gist(askAs(t, s, local, query("other.test", dns.TypeAAAA))), "2001:db8::1")
}

func TestOnlyTheViewIsRedirectedAndNeverAGateway(t *testing.T) {
	wide := record("wide.test", All, "10.1.0.9")
	wide.View = ranges("10.0.0.0/8")
	s := newServer(t, Options{Upstreams: startUpstream(t, realWorld).list(), Allow: ranges("10.0.0.0/8"), View: ranges("10.1.0.0/16")},
		record("video.test", All, "10.1.0.9"), wide)
	equal(t, "in the view", addressFor(t, s, "10.1.2.3", "video.test"), "10.1.0.9")
	equal(t, "in the view, mapped to IPv6", addressFor(t, s, "::ffff:10.1.2.3", "video.test"), "10.1.0.9")
	equal(t, "outside it", addressFor(t, s, "10.2.2.3", "video.test"), realAddress)
	equal(t, "in the record's own view", addressFor(t, s, "10.2.2.3", "wide.test"), "10.1.0.9")
	equal(t, "the gateway", addressFor(t, s, "10.1.0.9", "video.test"), realAddress)
	equal(t, "Firefox's canary in the view", addressFor(t, s, "10.1.2.3", dohCanary), "NXDOMAIN")
	equal(t, "Firefox's canary outside it", addressFor(t, s, "10.2.2.3", dohCanary), realAddress)
}

func TestSourceOutsideTheListIsRefused(t *testing.T) {
	up := startUpstream(t, realWorld)
	s := newServer(t, Options{Upstreams: up.list(), Allow: ranges("10.0.0.0/8")}, record("video.test", All, "192.0.2.1"))
	equal(t, "a member, who fills the cache", addressFor(t, s, "10.0.0.1", "other.test"), realAddress)
	address := serve(t, s)
	for _, network := range []string{"udp", "tcp"} {
		for _, name := range []string{"video.test", "other.test", "new.test"} {
			reply := send(t, network, address, withSubnet(query(name, dns.TypeA), "10.0.0.0/24"))
			equal(t, network+" "+name, gist(reply), "REFUSED")
			equal(t, "RA", reply.RecursionAvailable, false)
		}
	}
	equal(t, "queries upstream", up.asked.Load(), 1)
	equal(t, "with no list", addressFor(t, newServer(t, Options{Upstreams: up.list()}), "10.0.0.1", "other.test"), "REFUSED")
}

func TestEDNSIsAnsweredInKind(t *testing.T) {
	address := serve(t, newServer(t, Options{}, record("video.test", All, "192.0.2.1")))
	equal(t, "OPT without being asked", send(t, "udp", address, query("video.test", dns.TypeA)).IsEdns0(), nil)

	q := query("video.test", dns.TypeA).SetEdns0(4096, false)
	q.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_PADDING{Padding: make([]byte, 600)}}
	reply := send(t, "udp", address, q)
	equal(t, "a padded query", gist(reply), "192.0.2.1")
	equal(t, "our UDP size", reply.IsEdns0().UDPSize(), maxUDPReply)

	q.IsEdns0().SetVersion(1)
	equal(t, "an unknown version", send(t, "udp", address, q).Rcode, dns.RcodeBadVers)
}

func TestLongAnswerIsTruncatedOnlyOverUDP(t *testing.T) {
	address := serve(t, newServer(t, Options{Upstreams: startUpstream(t, realWorld).list()}))
	for size, limit := range map[uint16]int{0: 512, 100: 512, 800: 800, 4096: maxUDPReply} {
		q := query("big.test", dns.TypeA)
		if size > 0 {
			q.SetEdns0(size, false)
		}
		reply := send(t, "udp", address, q)
		if reply.Compress = true; !reply.Truncated || reply.Len() > limit {
			t.Errorf("for a client that takes %d: %d bytes, truncated %v", size, reply.Len(), reply.Truncated)
		}
	}
	equal(t, "records over TCP", len(send(t, "tcp", address, query("big.test", dns.TypeA)).Answer), 100)
}

func TestSlowQueryHoldsUpNoOtherOnItsConnection(t *testing.T) {
	release := make(chan struct{})
	up := startUpstream(t, func(w dns.ResponseWriter, q *dns.Msg) {
		select {
		case <-release:
		case <-t.Context().Done():
		}
		realWorld(w, q)
	})
	conn, err := dns.Dial("tcp", serve(t, newServer(t, Options{Upstreams: up.list()}, record("video.test", All, "192.0.2.1"))))
	must(t, err)
	defer conn.Close()
	next := func() string {
		reply, err := conn.ReadMsg()
		must(t, err)
		return gist(reply)
	}
	must(t, conn.WriteMsg(query("slow.test", dns.TypeA)))
	must(t, conn.WriteMsg(query("video.test", dns.TypeA)))
	equal(t, "the first answer", next(), "192.0.2.1")
	close(release)
	equal(t, "the second", next(), realAddress)
	// The library's own server stops at 128.
	for range 200 {
		must(t, conn.WriteMsg(query("video.test", dns.TypeA)))
		equal(t, "a later one", next(), "192.0.2.1")
	}
}

func TestDribblingConnectionIsClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := net.Pipe()
		go newServer(t, Options{}).serveConn(t.Context(), server, netip.MustParseAddr(local))
		began := time.Now()
		for _, err := client.Write([]byte{1, 0}); err == nil; _, err = client.Write([]byte{0}) {
			time.Sleep(3 * time.Second)
		}
		equal(t, "noticed after", time.Since(began), 12*time.Second)
	})
}

func oddPackets(t testing.TB) map[string][]byte {
	pack := func(change func(*dns.Msg)) []byte {
		q := query("video.test", dns.TypeA)
		change(q)
		packet, err := q.Pack()
		must(t, err)
		return packet
	}
	whole := pack(func(*dns.Msg) {})
	return map[string][]byte{
		"FORMERR a header that claims a question": whole[:headerBytes],
		"FORMERR half a question":                 whole[:len(whole)-3],
		"FORMERR a name that points at itself":    append(whole[:headerBytes:headerBytes], 0xc0, headerBytes, 0, 1, 0, 1),
		"FORMERR no question":                     pack(func(q *dns.Msg) { q.Question = nil }),
		"FORMERR two questions":                   pack(func(q *dns.Msg) { q.Question = append(q.Question, q.Question[0]) }),
		"FORMERR two OPT records":                 pack(func(q *dns.Msg) { q.SetEdns0(512, false).SetEdns0(512, false) }),
		"NOTIMP an update":                        pack(func(q *dns.Msg) { q.Opcode = dns.OpcodeUpdate }),
		"REFUSED a zone transfer":                 pack(func(q *dns.Msg) { q.Question[0].Qtype = dns.TypeAXFR }),
		"REFUSED the chaos class":                 pack(func(q *dns.Msg) { q.Question[0].Qclass = dns.ClassCHAOS }),
		"silence a reply":                         pack(func(q *dns.Msg) { q.Response = true }),
		"silence a scrap":                         whole[:5],
	}
}

func TestOddPacketsGetTheRightCodeAndHarmNothing(t *testing.T) {
	address := serve(t, newServer(t, Options{}, record("video.test", All, "192.0.2.1")))
	for name, packet := range oddPackets(t) {
		conn, err := net.Dial("tcp", address)
		must(t, err)
		conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(packet))), packet...))
		got := "silence"
		if reply, err := (&dns.Conn{Conn: conn}).ReadMsg(); err != io.EOF {
			must(t, err)
			got = gist(reply)
		}
		conn.Close()
		equal(t, name, got, strings.Fields(name)[0])

		conn, err = net.Dial("udp", address)
		must(t, err)
		conn.Write(packet)
		conn.Close()
	}
	equal(t, "afterwards", gist(send(t, "udp", address, query("video.test", dns.TypeA))), "192.0.2.1")
}

func FuzzRespond(f *testing.F) {
	for _, packet := range oddPackets(f) {
		f.Add(packet, true, true)
	}
	for _, q := range []*dns.Msg{
		query("video.test", dns.TypeANY), query("cdn.test", dns.TypeNS), query("other.test", dns.TypeA),
		withSubnet(query("a.cdn.test", dns.TypeA), "10.1.0.0/16"), withSubnet(query("video.test", dns.TypeAAAA), "2001:db8::/56"),
	} {
		packet, _ := q.Pack()
		f.Add(packet, true, true)
		f.Add(packet, false, false)
	}
	// Nothing is forwarded here, so the upstream is never asked.
	s := newServer(f, Options{
		Upstreams: []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:1")}, Allow: ranges("127.0.0.1/32"), TrustECS: ranges("127.0.0.1/32"),
		Zones: []Zone{{Name: "cdn.test", NameServers: []string{"ns.cdn.test"}}},
	}, record("video.test", Sticky, "192.0.2.1", "192.0.2.2", "2001:db8::7"), record("*.cdn.test", RoundRobin, "192.0.2.3", "192.0.2.4"))
	f.Fuzz(func(t *testing.T, packet []byte, overUDP, member bool) {
		source := netip.MustParseAddr(map[bool]string{true: local, false: "127.0.0.2"}[member])
		answer, pending := s.respond(make([]byte, maxUDPReply), packet, source, overUDP)
		if pending != nil {
			s.forwards.Release(source)
			equal(t, "forwarded for a member", member, true)
			_, err := keyOf(pending).query().Pack()
			must(t, err)
			answer = pending.pack(nil)
		}
		if s.panicked.Swap(false) || (answer != nil) != isQuery(packet) || overUDP && len(answer) > maxUDPReply {
			t.Fatalf("it panicked, or wrongly answered with %d bytes", len(answer))
		}
		if reply := new(dns.Msg); answer != nil {
			must(t, reply.Unpack(answer))
			equal(t, "id", reply.Id, binary.BigEndian.Uint16(packet))
			equal(t, "marked as a reply", reply.Response, true)
		}
	})
}

func TestRateLimitSlowsOnlyTheFlooder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newServer(t, Options{Allow: ranges("10.0.0.0/8"), RateLimit: 10}, record("video.test", All, "192.0.2.1"))
		flood := func(n int, source func(int) string) string {
			var whole, toTCP, dropped int
			for i := range n {
				switch reply := askAs(t, s, source(i), query("video.test", dns.TypeA)); {
				case reply == nil:
					dropped++
				case reply.Truncated && len(reply.Answer) == 0:
					toTCP++
				default:
					whole++
				}
			}
			return fmt.Sprint(whole, toTCP, dropped)
		}
		member := func(int) string { return "10.0.0.1" }
		equal(t, "a burst: whole, sent to TCP, dropped", flood(100, member), "20 40 40")
		equal(t, "strangers in one /24", flood(250, func(i int) string { return fmt.Sprint("203.0.113.", i) }), "200 25 25")
		// Two addresses may share a slot, but hardly three.
		if addressFor(t, s, "10.0.0.2", "video.test") != "192.0.2.1" && addressFor(t, s, "10.0.0.3", "video.test") != "192.0.2.1" {
			t.Error("the neighbours were limited too")
		}
		time.Sleep(time.Second)
		equal(t, "a second later", flood(20, member), "10 5 5")
	})
}

func TestServerWillNotForwardToItself(t *testing.T) {
	listener, err := Listen("127.0.0.1:0")
	must(t, err)
	err = newServer(t, Options{Upstreams: []netip.AddrPort{listener.Addr().(*net.TCPAddr).AddrPort()}}).Serve(t.Context(), listener)
	if err == nil || !strings.Contains(err.Error(), "itself") {
		t.Errorf("got %v", err)
	}
}
