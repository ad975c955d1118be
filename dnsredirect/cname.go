package dnsredirect

import (
	"slices"
	"strings"

	"github.com/miekg/dns"
)

// maxAliases bounds the walk along a chain, which may be a loop.
const maxAliases = 16

// adjustUpstreamAnswer applies the records to a reply that came from an upstream or the cache.
func (s *Server) adjustUpstreamAnswer(req *request) {
	s.redirectAlias(req, s.table.Load())
	if req.maxTTL == 0 {
		return
	}
	for _, rr := range slices.Concat(req.reply.Answer, req.reply.Ns, req.reply.Extra) {
		rr.Header().Ttl = min(rr.Header().Ttl, req.maxTTL)
	}
}

// redirectAlias ends a chain of CNAMEs with our answer, if it leads to a name that is redirected.
func (s *Server) redirectAlias(req *request, t *table) {
	if req.question().Qtype == dns.TypeCNAME {
		return
	}
	chain, name := aliasesToRecord(req.reply.Answer, req.name, t)
	if len(chain) == 0 || !s.redirect(req, t, name, name) {
		return
	}
	req.reply.Answer = append(chain, req.reply.Answer...)
	req.reply.Extra = nil
	req.reply.Rcode, req.reply.Authoritative, req.reply.AuthenticatedData = dns.RcodeSuccess, false, false
}

// aliasesToRecord returns the CNAMEs from name to the first name that has a record, which decides. There may be none.
func aliasesToRecord(answer []dns.RR, name string, t *table) (chain []dns.RR, target string) {
	for len(chain) < maxAliases && hasType(answer, dns.TypeCNAME) {
		if t.find(name) != nil {
			return chain, name
		}
		i := slices.IndexFunc(answer, func(rr dns.RR) bool {
			_, isAlias := rr.(*dns.CNAME)
			return isAlias && strings.EqualFold(rr.Header().Name, name)
		})
		if i < 0 {
			break
		}
		chain = append(chain, answer[i])
		name = dns.CanonicalName(answer[i].(*dns.CNAME).Target)
	}
	return nil, ""
}
