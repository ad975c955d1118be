package dnsredirect

import (
	"context"
	"net/netip"
	"runtime/debug"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/potluck-cache/potluck/internal/base/netaddr"
)

const (
	// dohCanary is the name whose absence tells Firefox not to switch to DNS over HTTPS by itself.
	dohCanary = "use-application-dns.net."
	// resolverZone is never forwarded: the upstream would name its own encrypted service, and devices would move there (RFC 9462).
	resolverZone = "resolver.arpa."
)

// Outcome is what became of a query.
type Outcome int

// The outcomes.
const (
	Redirected Outcome = iota
	Authoritative
	Cached
	Forwarded
	Failed
	Refused
	Limited
	Malformed
	// Outcomes is how many there are.
	Outcomes
)

func (o Outcome) String() string {
	return [...]string{"redirected", "authoritative", "cached", "forwarded", "failed", "refused", "limited", "malformed"}[o]
}

// respond never blocks. It returns a reply, or a query that is left for forward, or neither.
func (s *Server) respond(room, packet []byte, source netip.Addr, overUDP bool) (reply []byte, pending *exchange) {
	defer s.survive()
	if !isQuery(packet) {
		s.counts[Malformed].Add(1)
		return nil, nil
	}
	x := &exchange{source: source.Unmap().WithZone(""), overUDP: overUDP}
	allowed := netaddr.In(x.source, s.options.Allow)
	trusted := netaddr.In(x.source, s.options.TrustECS)
	// Only UDP can be forged, and never as loopback.
	verdict := admit
	if overUDP && !trusted && !x.source.IsLoopback() {
		verdict = s.limiter.judge(x.source, allowed, time.Since(s.started))
	}
	if verdict == drop {
		s.counts[Limited].Add(1)
		return nil, nil
	}
	outcome := Malformed
	x.reply.Rcode = x.read(packet, trusted)
	switch {
	case verdict == sendToTCP:
		outcome, x.reply.Truncated = Limited, true
	case x.reply.Rcode == dns.RcodeSuccess:
		outcome = s.answer(x, allowed)
	}
	if outcome == Forwarded {
		if s.forwards.Take(x.source, trusted) {
			return nil, x
		}
		outcome, x.reply.Rcode = Limited, dns.RcodeServerFailure
	}
	s.counts[outcome].Add(1)
	return x.pack(room), nil
}

// answer fills in the reply, unless it returns Forwarded.
func (s *Server) answer(x *exchange, allowed bool) Outcome {
	t := s.table.Load()
	q := x.question()
	forwards := len(s.options.Upstreams) > 0
	x.reply.RecursionAvailable = allowed && forwards
	z := s.zoneOf(x.name)
	switch {
	case q.Qclass != dns.ClassINET, q.Qtype == dns.TypeAXFR, q.Qtype == dns.TypeIXFR:
	case z != nil:
		z.answer(x, t)
		return Authoritative
	case !allowed:
	case s.redirect(x, t, x.name, q.Name):
		return Redirected
	case !forwards:
	case x.name == resolverZone || strings.HasSuffix(x.name, "."+resolverZone):
		x.reply.Authoritative = true
		x.reply.Ns = []dns.RR{localSOA(resolverZone, t, maxNegativeTTL)}
		return Authoritative
	case s.forwarder.recall(x, time.Now()):
		s.adjustRealAnswer(x)
		return Cached
	default:
		return Forwarded
	}
	x.reply.Rcode = dns.RcodeRefused
	return Refused
}

// redirect reports whether the client gets our answer for a name and not the real one. owner is the name as it was spelt.
func (s *Server) redirect(x *exchange, t *table, name, owner string) bool {
	e, view, ttl := t.find(name), s.options.View, defaultTTL
	canary := e == nil && name == dohCanary && !s.options.KeepDoH && len(t.entries) > 0
	if e == nil && !canary {
		return false
	}
	if e != nil && len(e.View) > 0 {
		view = e.View
	}
	// A gateway that was sent to itself, or to its twin, could never reach the origin.
	x.tailored = true
	if len(view) > 0 && !netaddr.In(x.client, view) || t.gateways[x.client] {
		return false
	}
	if canary {
		x.reply.Rcode = dns.RcodeNameError
	} else {
		ttl = e.TTL
		healthy := e.serves(x.client, false)
		if !healthy && (len(s.options.Upstreams) > 0 || !e.serves(x.client, true)) {
			x.maxTTL = uint32(ttl) // so that devices come back when a gateway does
			return false
		}
		x.tailored = len(view) > 0 || e.tailors()
		x.reply.Answer = e.addresses(dns.Question{Name: owner, Qtype: x.question().Qtype}, x.client, !healthy)
	}
	x.reply.Authoritative, x.reply.Ns = true, nil
	if len(x.reply.Answer) == 0 {
		x.reply.Ns = []dns.RR{localSOA(name, t, ttl)}
	}
	return true
}

func localSOA(owner string, t *table, ttl int) dns.RR {
	return soa(owner, "potluck.invalid.", "nobody.invalid.", t.serial, ttl)
}

// forward finishes a query that respond left pending.
func (s *Server) forward(ctx context.Context, x *exchange) []byte {
	defer s.survive()
	defer s.forwards.Release(x.source)
	outcome := Forwarded
	if s.forwarder.resolve(ctx, x) {
		s.adjustRealAnswer(x)
	} else {
		outcome, x.reply.Rcode = Failed, dns.RcodeServerFailure
	}
	s.counts[outcome].Add(1)
	return x.pack(nil)
}

// survive keeps one packet from taking a campus's DNS down.
func (s *Server) survive() {
	if cause := recover(); cause != nil {
		s.counts[Failed].Add(1)
		if !s.panicked.Swap(true) {
			s.options.Log.Error("a query was dropped because of a bug; please report it", "cause", cause, "stack", string(debug.Stack()))
		}
	}
}
