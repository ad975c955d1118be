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
func (s *Server) respond(buf, packet []byte, source netip.Addr, overUDP bool) (reply []byte, pending *request) {
	defer s.recoverPanic()
	if !isQuery(packet) {
		s.counts[Malformed].Add(1)
		return nil, nil
	}
	req := &request{source: source.Unmap().WithZone(""), overUDP: overUDP}
	allowed := netaddr.In(req.source, s.options.Allow)
	trusted := netaddr.In(req.source, s.options.TrustECS)
	// Only UDP can be forged, and never as loopback.
	action := admit
	if overUDP && !trusted && !req.source.IsLoopback() {
		action = s.limiter.decide(req.source, allowed, time.Since(s.started))
	}
	if action == drop {
		s.counts[Limited].Add(1)
		return nil, nil
	}
	outcome := Malformed
	req.reply.Rcode = req.read(packet, trusted)
	switch {
	case action == sendToTCP:
		outcome, req.reply.Truncated = Limited, true
	case req.reply.Rcode == dns.RcodeSuccess:
		outcome = s.answer(req, allowed)
	}
	if outcome == Forwarded {
		if s.forwards.Take(req.source, trusted) {
			return nil, req
		}
		outcome, req.reply.Rcode = Limited, dns.RcodeServerFailure
	}
	s.counts[outcome].Add(1)
	return req.pack(buf), nil
}

// answer fills in the reply, unless it returns Forwarded.
func (s *Server) answer(req *request, allowed bool) Outcome {
	t := s.table.Load()
	q := req.question()
	forwards := len(s.options.Upstreams) > 0
	req.reply.RecursionAvailable = allowed && forwards
	z := s.zoneOf(req.name)
	switch {
	case q.Qclass != dns.ClassINET, q.Qtype == dns.TypeAXFR, q.Qtype == dns.TypeIXFR:
	case z != nil:
		z.answer(req, t)
		return Authoritative
	case !allowed:
	case s.redirect(req, t, req.name, q.Name):
		return Redirected
	case !forwards:
	case req.name == resolverZone || strings.HasSuffix(req.name, "."+resolverZone):
		req.reply.Authoritative = true
		req.reply.Ns = []dns.RR{localSOA(resolverZone, t, maxNegativeTTL)}
		return Authoritative
	case s.forwarder.answerFromCache(req, time.Now()):
		s.adjustUpstreamAnswer(req)
		return Cached
	default:
		return Forwarded
	}
	req.reply.Rcode = dns.RcodeRefused
	return Refused
}

// redirect reports whether the client gets our answer for a name and not the real one. owner is the name as it was spelt.
func (s *Server) redirect(req *request, t *table, name, owner string) bool {
	e, view, ttl := t.find(name), s.options.View, defaultTTL
	canary := e == nil && name == dohCanary && !s.options.KeepDoH && len(t.entries) > 0
	if e == nil && !canary {
		return false
	}
	if e != nil && len(e.View) > 0 {
		view = e.View
	}
	// A gateway that was sent to itself, or to its twin, could never reach the origin.
	req.variesByClient = true
	if len(view) > 0 && !netaddr.In(req.client, view) || t.gateways[req.client] {
		return false
	}
	if canary {
		req.reply.Rcode = dns.RcodeNameError
	} else {
		ttl = e.TTL
		healthy := e.serves(req.client, false)
		if !healthy && (len(s.options.Upstreams) > 0 || !e.serves(req.client, true)) {
			req.maxTTL = uint32(ttl) // so that devices come back when a gateway does
			return false
		}
		req.variesByClient = len(view) > 0 || e.variesByClient()
		req.reply.Answer = e.addresses(dns.Question{Name: owner, Qtype: req.question().Qtype}, req.client, !healthy)
	}
	req.reply.Authoritative, req.reply.Ns = true, nil
	if len(req.reply.Answer) == 0 {
		req.reply.Ns = []dns.RR{localSOA(name, t, ttl)}
	}
	return true
}

func localSOA(owner string, t *table, ttl int) dns.RR {
	return soa(owner, "potluck.invalid.", "nobody.invalid.", t.serial, ttl)
}

// forward finishes a query that respond left pending.
func (s *Server) forward(ctx context.Context, req *request) []byte {
	defer s.recoverPanic()
	defer s.forwards.Release(req.source)
	outcome := Forwarded
	if s.forwarder.resolve(ctx, req) {
		s.adjustUpstreamAnswer(req)
	} else {
		outcome, req.reply.Rcode = Failed, dns.RcodeServerFailure
	}
	s.counts[outcome].Add(1)
	return req.pack(nil)
}

// recoverPanic keeps one packet from taking a campus's DNS down.
func (s *Server) recoverPanic() {
	if cause := recover(); cause != nil {
		s.counts[Failed].Add(1)
		if !s.panicked.Swap(true) {
			s.options.Log.Error("a query was dropped because of a bug; please report it", "cause", cause, "stack", string(debug.Stack()))
		}
	}
}
