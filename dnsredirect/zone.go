package dnsredirect

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/potluck-cache/potluck/internal/base/netaddr"
)

const (
	delegationTTL = 3600
	maxExtras     = 256
)

// Zone is a domain that is delegated to this server. Anyone may ask about it,
// and its addresses, those of its name servers included, come from the records.
type Zone struct {
	Name        string   `toml:"name"`
	NameServers []string `toml:"name-servers"`
	// Contact is an email address. The default is hostmaster at the zone.
	Contact string `toml:"contact"`
	// Extra holds TXT, CAA, MX and SRV records as lines of a zone file.
	Extra []string `toml:"extra"`
}

// Check reports what is wrong with the zone.
func (z Zone) Check() error {
	_, err := z.compile()
	return err
}

type zone struct {
	name, mailbox string
	nameServers   []string
	// fixed has a key for every name that exists apart from the records.
	fixed map[string][]dns.RR
}

func (z Zone) compile() (*zone, error) {
	name, err := hostName(z.Name)
	if err != nil {
		return nil, fmt.Errorf("zone: %w", err)
	}
	compiled := &zone{name: name, fixed: map[string][]dns.RR{}}
	if err := compiled.fill(z); err != nil {
		return nil, fmt.Errorf("zone %s: %w", z.Name, err)
	}
	return compiled, nil
}

func (z *zone) fill(given Zone) error {
	if len(given.NameServers) == 0 {
		return errors.New("it has no name server: list the names that its parent delegates it to")
	}
	if len(given.NameServers)+len(given.Extra) > maxExtras {
		return fmt.Errorf("it may have at most %d name servers and extra records", maxExtras)
	}
	user, domain, _ := strings.Cut(cmp.Or(given.Contact, "hostmaster@"+z.name), "@")
	domain, err := hostName(domain)
	z.mailbox = strings.ReplaceAll(user, ".", `\.`) + "." + domain
	if _, valid := dns.IsDomainName(z.mailbox); err != nil || !valid {
		return fmt.Errorf("%q is not a contact: write an email address", given.Contact)
	}
	for _, text := range given.NameServers {
		server, err := hostName(text)
		if err != nil {
			return err
		}
		z.nameServers = append(z.nameServers, server)
		z.add(&dns.NS{Hdr: dns.RR_Header{Name: z.name, Rrtype: dns.TypeNS, Class: dns.ClassINET, Ttl: delegationTTL}, Ns: server})
	}
	for _, line := range given.Extra {
		parser := dns.NewZoneParser(strings.NewReader(line+"\n"), z.name, "")
		parser.SetDefaultTTL(defaultTTL)
		rr, ok := parser.Next()
		if _, more := parser.Next(); !ok || more || parser.Err() != nil || !z.mayHold(rr) {
			return fmt.Errorf(`%q is not one TXT, CAA, MX or SRV record of a name in the zone: write it like '_acme-challenge TXT "token"'`, line)
		}
		z.add(rr)
	}
	return nil
}

func (z *zone) mayHold(rr dns.RR) bool {
	h := rr.Header()
	if !slices.Contains([]uint16{dns.TypeTXT, dns.TypeCAA, dns.TypeMX, dns.TypeSRV}, h.Rrtype) {
		return false
	}
	// The parser takes a record with no data, and some that cannot be sent.
	blank := dns.TypeToRR[h.Rrtype]()
	*blank.Header() = *h
	_, unsendable := (&dns.Msg{Answer: []dns.RR{rr}}).Pack()
	if unsendable != nil || dns.IsDuplicate(rr, blank) {
		return false
	}
	return h.Class == dns.ClassINET && dns.IsSubDomain(z.name, h.Name) && !strings.Contains(h.Name, "*")
}

func hostName(text string) (string, error) {
	name, err := canonicalName(text)
	if err != nil || strings.HasPrefix(name, "*") {
		return "", fmt.Errorf("%q is not a domain name: write one such as cdn.example.edu", text)
	}
	return name + ".", nil
}

func (z *zone) add(rr dns.RR) {
	name := dns.CanonicalName(rr.Header().Name)
	z.fixed[name] = append(z.fixed[name], rr)
	for parent := range ancestors(name) {
		if _, known := z.fixed[parent]; !known {
			z.fixed[parent] = nil
		}
	}
}

func (s *Server) zoneOf(name string) *zone {
	if z := s.zones[name]; z != nil || len(s.zones) == 0 {
		return z
	}
	for parent := range ancestors(name) {
		if z := s.zones[parent]; z != nil {
			return z
		}
	}
	return nil
}

// answer has no real answer to fall back on, so when every target is down it names them all the same.
func (z *zone) answer(req *request, t *table) {
	reply, q := &req.reply, req.question()
	reply.Authoritative = true
	fixed, exists := z.fixed[req.name]
	for _, rr := range fixed {
		// One set of records is enough for ANY, but none would deny them all (RFC 1035 §3.2.3).
		if kind := rr.Header().Rrtype; kind == q.Qtype || q.Qtype == dns.TypeANY && kind == fixed[0].Header().Rrtype {
			rr = dns.Copy(rr)
			rr.Header().Name = q.Name
			reply.Answer = append(reply.Answer, rr)
		}
	}
	e, ttl := t.find(req.name), defaultTTL
	if e != nil {
		req.variesByClient, ttl = e.variesByClient(), e.TTL
		if len(e.View) == 0 || netaddr.In(req.client, e.View) {
			reply.Answer = append(reply.Answer, e.addresses(q, req.client, !e.serves(req.client, false))...)
		}
	}
	switch {
	case req.name == z.name && q.Qtype == dns.TypeSOA:
		reply.Answer = []dns.RR{soa(q.Name, z.nameServers[0], z.mailbox, t.serial, ttl)}
	case req.name == z.name && q.Qtype == dns.TypeNS:
		reply.Extra = z.glue(req, t)
	case len(reply.Answer) == 0:
		reply.Ns = []dns.RR{soa(z.name, z.nameServers[0], z.mailbox, t.serial, ttl)}
		// NXDOMAIN would deny everything beneath the name too (RFC 8020).
		if !exists && e == nil && !t.branches[req.name] {
			reply.Rcode = dns.RcodeNameError
		}
	}
}

func (z *zone) glue(req *request, t *table) (glue []dns.RR) {
	for _, server := range z.nameServers {
		if e := t.find(server); e != nil && len(e.View) == 0 && dns.IsSubDomain(z.name, server) {
			for _, qtype := range []uint16{dns.TypeA, dns.TypeAAAA} {
				glue = append(glue, e.addresses(dns.Question{Name: server, Qtype: qtype}, req.client, true)...)
			}
		}
	}
	return glue
}

// soa also says how long an empty answer may be kept (RFC 2308).
func soa(owner, primary, mailbox string, serial uint32, ttl int) dns.RR {
	return &dns.SOA{
		Hdr: dns.RR_Header{Name: owner, Rrtype: dns.TypeSOA, Class: dns.ClassINET, Ttl: uint32(ttl)},
		Ns:  primary, Mbox: mailbox, Serial: serial, Refresh: 3600, Retry: 600, Expire: 604800, Minttl: uint32(ttl),
	}
}
