package dnsredirect

import (
	"encoding/binary"
	"net/netip"

	"github.com/miekg/dns"
)

const (
	headerBytes = 12
	// maxUDPReply passes every path unfragmented.
	maxUDPReply   = 1232
	maxQueryBytes = 4096
)

// request is one query on its way to its reply.
type request struct {
	query, reply dns.Msg
	source       netip.Addr
	overUDP      bool
	// client is whom the answer is for: the source, or the subnet that a trusted resolver names.
	client netip.Addr
	name   string
	edns   *dns.OPT
	subnet *dns.EDNS0_SUBNET
	// variesByClient means that another client might get another answer.
	variesByClient bool
	// maxTTL, if set, shortens a forwarded answer.
	maxTTL uint32
}

// isQuery is false for replies, since answering one could start an endless rally.
func isQuery(packet []byte) bool { return len(packet) >= headerBytes && packet[2]&0x80 == 0 }

// read parses a query, starts its reply, and returns the code that it must be rejected with, if any.
func (req *request) read(packet []byte, trustSubnet bool) (rcode int) {
	count := func(section int) uint16 { return binary.BigEndian.Uint16(packet[4+2*section:]) }
	// Counting first spares the parser a packet full of compressed records.
	wellFormed := len(packet) <= maxQueryBytes && count(0) == 1 && count(1) == 0 && count(2) <= 1 && count(3) <= 2 &&
		req.query.Unpack(packet) == nil && len(req.query.Question) == 1 && req.question().Qclass != 0
	if !wellFormed {
		req.query = dns.Msg{}
		_ = req.query.Unpack(packet[:headerBytes]) // a bare header always parses
	}
	req.reply.MsgHdr = dns.MsgHdr{
		Id: req.query.Id, Response: true, Opcode: req.query.Opcode,
		RecursionDesired: req.query.RecursionDesired, CheckingDisabled: req.query.CheckingDisabled,
	}
	req.reply.Question, req.client = req.query.Question, req.source
	for _, rr := range req.query.Extra {
		if opt, ok := rr.(*dns.OPT); ok {
			wellFormed = wellFormed && req.edns == nil && opt.Hdr.Name == "."
			req.edns = opt
		}
	}
	switch {
	case req.query.Opcode != dns.OpcodeQuery:
		return dns.RcodeNotImplemented
	case !wellFormed:
		return dns.RcodeFormatError
	case req.edns != nil && req.edns.Version() != 0:
		return dns.RcodeBadVers
	case req.edns != nil && trustSubnet && !req.readSubnet():
		return dns.RcodeFormatError
	}
	req.name = dns.CanonicalName(req.question().Name)
	return dns.RcodeSuccess
}

func (req *request) readSubnet() (valid bool) {
	for _, option := range req.edns.Option {
		subnet, ok := option.(*dns.EDNS0_SUBNET)
		if !ok {
			continue
		}
		// A length of zero is a client that withholds its address (RFC 7871 §7.1.2).
		if subnet.SourceNetmask > 0 {
			addr, _ := netip.AddrFromSlice(subnet.Address)
			if subnet.Family == 1 {
				addr = addr.Unmap()
			}
			if prefix := netip.PrefixFrom(addr, int(subnet.SourceNetmask)); prefix.Masked().Addr() != addr || !prefix.IsValid() {
				return false
			}
			req.client = addr
		}
		req.subnet = subnet
	}
	return true
}

func (req *request) question() dns.Question { return req.query.Question[0] }

func (req *request) wantsDNSSEC() bool { return req.edns != nil && req.edns.Do() }

// pack returns the reply, cut to what the client can take. It uses room if that is large enough.
func (req *request) pack(buf []byte) []byte {
	limit := dns.MinMsgSize
	if req.edns != nil {
		limit = min(max(int(req.edns.UDPSize()), dns.MinMsgSize), maxUDPReply)
		req.reply.Extra = append(req.reply.Extra, req.replyOPT())
	}
	if !req.overUDP {
		limit = dns.MaxMsgSize
	}
	packet, err := req.reply.PackBuffer(buf)
	if err == nil && len(packet) > limit {
		req.reply.Truncate(limit)
		packet, err = req.reply.PackBuffer(buf)
	}
	if err != nil {
		failure := dns.Msg{MsgHdr: req.reply.MsgHdr}
		failure.Rcode = dns.RcodeServerFailure
		packet, _ = failure.PackBuffer(buf) // a bare header always packs
	}
	return packet
}

func (req *request) replyOPT() *dns.OPT {
	opt := &dns.OPT{Hdr: dns.RR_Header{Name: ".", Rrtype: dns.TypeOPT, Class: maxUDPReply}}
	opt.SetDo(req.wantsDNSSEC())
	if req.subnet != nil {
		req.subnet.SourceScope = 0
		if req.variesByClient {
			req.subnet.SourceScope = req.subnet.SourceNetmask
		}
		opt.Option = []dns.EDNS0{req.subnet}
	}
	return opt
}
