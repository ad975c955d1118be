package dnsredirect

import (
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/potluck-cache/potluck/internal/base/clock"
)

const (
	maxCached      = 32768
	maxCachedBytes = 4096
	maxCachedTTL   = 3600
	maxNegativeTTL = 300
	maxStale       = time.Hour
	staleTTL       = 5
)

// cacheKey is all that an upstream is told. The client's id, spelling, subnet and cookie stay here.
type cacheKey struct {
	name              string
	qtype             uint16
	dnssec, unchecked bool
}

func keyOf(req *request) cacheKey {
	return cacheKey{req.name, req.question().Qtype, req.wantsDNSSEC(), req.query.CheckingDisabled}
}

func (k cacheKey) query() *dns.Msg {
	query := new(dns.Msg).SetQuestion(k.name, k.qtype).SetEdns0(maxUDPReply, k.dnssec)
	query.CheckingDisabled, query.AuthenticatedData = k.unchecked, true
	return query
}

// upstreamAnswer is an upstream's reply. It is shared, so it is copied and never changed.
type upstreamAnswer struct {
	reply    *dns.Msg
	received time.Time
	life     time.Duration
}

func (f *forwarder) store(key cacheKey, reply *dns.Msg, now time.Time) *upstreamAnswer {
	reply.Extra = slices.DeleteFunc(reply.Extra, func(rr dns.RR) bool {
		return rr.Header().Rrtype == dns.TypeOPT || rr.Header().Rrtype == dns.TypeTSIG
	})
	life, negative := uint32(maxCachedTTL), false
	for _, rr := range reply.Ns {
		if soa, ok := rr.(*dns.SOA); ok {
			soa.Hdr.Ttl, negative = min(soa.Hdr.Ttl, soa.Minttl, maxNegativeTTL), true
		}
	}
	for _, rr := range slices.Concat(reply.Answer, reply.Ns, reply.Extra) {
		h := rr.Header()
		if h.Ttl >= 1<<31 { // RFC 2181 §8
			h.Ttl = 0
		}
		h.Ttl = min(h.Ttl, maxCachedTTL)
		life = min(life, h.Ttl)
	}
	answer := &upstreamAnswer{reply: reply, received: now, life: time.Duration(life) * time.Second}
	// A denial with no SOA does not say how long it holds (RFC 2308 §5).
	if life > 0 && (negative || len(reply.Answer) > 0 && reply.Rcode == dns.RcodeSuccess) && reply.Len() <= maxCachedBytes {
		f.cache.Set(key, answer)
	} else {
		f.cache.Delete(key)
	}
	return answer
}

// answerFromCache fills in the reply if a fresh answer is at hand.
func (f *forwarder) answerFromCache(req *request, now time.Time) bool {
	answer, ok := f.cache.Get(keyOf(req))
	ok = ok && clock.Between(answer.received, now) < answer.life
	if ok {
		answer.copyTo(req, now)
	}
	return ok
}

func (a *upstreamAnswer) copyTo(req *request, now time.Time) {
	age := uint32(clock.Between(a.received, now) / time.Second)
	aged := func(section []dns.RR) (copies []dns.RR) {
		for _, rr := range section {
			rr = dns.Copy(rr)
			h := rr.Header()
			if age == 0 || age < h.Ttl {
				h.Ttl -= age
			} else {
				h.Ttl = staleTTL
			}
			if strings.EqualFold(h.Name, req.name) {
				h.Name = req.question().Name
			}
			copies = append(copies, rr)
		}
		return copies
	}
	req.reply.Rcode, req.reply.Compress = a.reply.Rcode, true
	req.reply.AuthenticatedData = a.reply.AuthenticatedData && (req.query.AuthenticatedData || req.wantsDNSSEC()) // RFC 6840 §5.8
	req.reply.Answer = aged(a.reply.Answer)
	req.reply.Ns = aged(a.reply.Ns)
	req.reply.Extra = aged(a.reply.Extra)
}
