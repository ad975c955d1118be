package dnsredirect

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"
)

const realAddress = "198.51.100.1"

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for", what)
		}
	}
}

func ranges(texts ...string) (prefixes []netip.Prefix) {
	for _, text := range texts {
		prefixes = append(prefixes, netip.MustParsePrefix(text))
	}
	return prefixes
}

func record(name string, policy Policy, addresses ...string) Record {
	r := Record{Name: name, Policy: policy}
	for _, address := range addresses {
		r.Targets = append(r.Targets, Target{Address: netip.MustParseAddr(address)})
	}
	return r
}

func newServer(t testing.TB, options Options, records ...Record) *Server {
	t.Helper()
	options.Log = slog.New(slog.DiscardHandler)
	s, err := New(options)
	must(t, err)
	must(t, s.SetRecords(records))
	return s
}

// serve returns the address of the first listener.
func serve(t testing.TB, s *Server, addresses ...string) string {
	t.Helper()
	if len(addresses) == 0 {
		addresses = []string{"127.0.0.1:0"}
	}
	listener, err := Listen(addresses...)
	must(t, err)
	ctx, stop := context.WithCancel(context.Background())
	served := make(chan error)
	go func() { served <- s.Serve(ctx, listener) }()
	t.Cleanup(func() {
		stop()
		must(t, <-served)
		equal(t, "a query panicked", s.panicked.Load(), false)
	})
	return listener.Addr().String()
}

func query(name string, qtype uint16) *dns.Msg {
	return new(dns.Msg).SetQuestion(dns.Fqdn(name), qtype)
}

func withSubnet(q *dns.Msg, subnet string) *dns.Msg {
	prefix, family := netip.MustParsePrefix(subnet), uint16(2)
	if prefix.Addr().Is4() {
		family = 1
	}
	opt := q.SetEdns0(maxUDPReply, false).IsEdns0()
	opt.Option = append(opt.Option, &dns.EDNS0_SUBNET{Code: dns.EDNS0SUBNET, Family: family, SourceNetmask: uint8(prefix.Bits()), Address: prefix.Addr().AsSlice()})
	return q
}

// send asks over a real socket.
func send(t testing.TB, network, address string, q *dns.Msg) *dns.Msg {
	t.Helper()
	reply, _, err := (&dns.Client{Net: network, Timeout: 20 * time.Second}).Exchange(q, address)
	must(t, err)
	return reply
}

// askAs hands a query to the server as if it had come over UDP from source. It returns nil for no reply.
func askAs(t testing.TB, s *Server, source string, q *dns.Msg) *dns.Msg {
	t.Helper()
	packet, err := q.Pack()
	must(t, err)
	packet, pending := s.respond(nil, packet, netip.MustParseAddr(source), true)
	if pending != nil {
		packet = s.forward(t.Context(), pending)
	}
	if packet == nil {
		return nil
	}
	reply := new(dns.Msg)
	must(t, reply.Unpack(packet))
	return reply
}

// gist is the data of the answers, or else the reply's code.
func gist(reply *dns.Msg) string {
	if len(reply.Answer) == 0 {
		return dns.RcodeToString[reply.Rcode]
	}
	var data []string
	for _, rr := range reply.Answer {
		data = append(data, strings.TrimPrefix(rr.String(), rr.Header().String()))
	}
	return strings.Join(data, " ")
}

func addressFor(t testing.TB, s *Server, source, name string) string {
	t.Helper()
	return gist(askAs(t, s, source, query(name, dns.TypeA)))
}

// upstream is the library's own server, standing in for a campus's resolver.
type upstream struct {
	address netip.AddrPort
	asked   atomic.Int64
	latest  atomic.Pointer[dns.Msg]
}

func (u *upstream) list() []netip.AddrPort { return []netip.AddrPort{u.address} }

func startUpstream(t testing.TB, handle dns.HandlerFunc) *upstream {
	t.Helper()
	sockets, err := Listen("127.0.0.1:0")
	must(t, err)
	u := &upstream{address: sockets.Addr().(*net.TCPAddr).AddrPort()}
	for _, server := range []*dns.Server{{Listener: sockets.tcp[0]}, {PacketConn: sockets.udp[0].conn}} {
		started := make(chan struct{})
		server.NotifyStartedFunc = func() { close(started) }
		server.Handler = dns.HandlerFunc(func(w dns.ResponseWriter, q *dns.Msg) {
			u.asked.Add(1)
			u.latest.Store(q)
			handle(w, q)
		})
		go server.ActivateAndServe()
		<-started
		t.Cleanup(func() { server.Shutdown() })
	}
	return u
}

// realWorld has every kind of record that could lead a device past a gateway.
func realWorld(w dns.ResponseWriter, q *dns.Msg) {
	reply, name := new(dns.Msg).SetReply(q), q.Question[0].Name
	add := func(section *[]dns.RR, format string, args ...any) {
		rr, _ := dns.NewRR(fmt.Sprintf(format, args...))
		*section = append(*section, rr)
	}
	reply.RecursionAvailable = true
	switch qtype := q.Question[0].Qtype; {
	case strings.HasPrefix(name, "missing."):
		reply.Rcode = dns.RcodeNameError
		add(&reply.Ns, "test. 900 SOA ns.test. nobody.test. 1 1 1 1 60")
	case strings.HasPrefix(name, "big."):
		for i := range 100 {
			add(&reply.Answer, "%s 300 A 198.51.100.%d", name, i)
		}
	case qtype == dns.TypeA:
		add(&reply.Answer, "%s 300 A %s", name, realAddress)
	case qtype == dns.TypeAAAA:
		add(&reply.Answer, "%s 300 AAAA 2001:db8::1", name)
	case qtype == dns.TypeHTTPS, qtype == dns.TypeSVCB:
		add(&reply.Answer, `%s 300 %s 1 . alpn=h3 ipv4hint=%s ech="AAAA"`, name, dns.Type(qtype), realAddress)
	}
	if w.LocalAddr().Network() == "udp" {
		reply.Truncate(maxUDPReply)
	}
	w.WriteMsg(reply)
}
