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

// exchange is one query on its way to its reply.
type exchange struct {
	query, reply dns.Msg
	source       netip.Addr
	overUDP      bool
	// client is whom the answer is for: the source, or the subnet that a trusted resolver names.
	client netip.Addr
	name   string
	edns   *dns.OPT
	subnet *dns.EDNS0_SUBNET
	// tailored means that another client might get another answer.
	tailored bool
	// maxTTL, if set, shortens a forwarded answer.
	maxTTL uint32
}

// isQuery is false for replies, since answering one could start an endless rally.
func isQuery(packet []byte) bool { return len(packet) >= headerBytes && packet[2]&0x80 == 0 }

// read parses a query, starts its reply, and returns the code that it must be rejected with, if any.
func (x *exchange) read(packet []byte, trustSubnet bool) (rcode int) {
	count := func(section int) uint16 { return binary.BigEndian.Uint16(packet[4+2*section:]) }
	// Counting first spares the parser a packet full of compressed records.
	wellFormed := len(packet) <= maxQueryBytes && count(0) == 1 && count(1) == 0 && count(2) <= 1 && count(3) <= 2 &&
		x.query.Unpack(packet) == nil && len(x.query.Question) == 1 && x.question().Qclass != 0
	if !wellFormed {
		x.query = dns.Msg{}
		_ = x.query.Unpack(packet[:headerBytes]) // a bare header always parses
	}
	x.reply.MsgHdr = dns.MsgHdr{
		Id: x.query.Id, Response: true, Opcode: x.query.Opcode, RecursionDesired: x.query.RecursionDesired, CheckingDisabled: x.query.CheckingDisabled,
	}
	x.reply.Question, x.client = x.query.Question, x.source
	for _, rr := range x.query.Extra {
		if opt, ok := rr.(*dns.OPT); ok {
			wellFormed = wellFormed && x.edns == nil && opt.Hdr.Name == "."
			x.edns = opt
		}
	}
	switch {
	case x.query.Opcode != dns.OpcodeQuery:
		return dns.RcodeNotImplemented
	case !wellFormed:
		return dns.RcodeFormatError
	case x.edns != nil && x.edns.Version() != 0:
		return dns.RcodeBadVers
	case x.edns != nil && trustSubnet && !x.readSubnet():
		return dns.RcodeFormatError
	}
	x.name = dns.CanonicalName(x.question().Name)
	return dns.RcodeSuccess
}

func (x *exchange) readSubnet() (valid bool) {
	for _, option := range x.edns.Option {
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
			x.client = addr
		}
		x.subnet = subnet
	}
	return true
}

func (x *exchange) question() dns.Question { return x.query.Question[0] }

func (x *exchange) wantsDNSSEC() bool { return x.edns != nil && x.edns.Do() }

// pack returns the reply, cut to what the client can take. It uses room if that is large enough.
func (x *exchange) pack(room []byte) []byte {
	limit := dns.MinMsgSize
	if x.edns != nil {
		limit = min(max(int(x.edns.UDPSize()), dns.MinMsgSize), maxUDPReply)
		x.reply.Extra = append(x.reply.Extra, x.replyOPT())
	}
	if !x.overUDP {
		limit = dns.MaxMsgSize
	}
	packet, err := x.reply.PackBuffer(room)
	if err == nil && len(packet) > limit {
		x.reply.Truncate(limit)
		packet, err = x.reply.PackBuffer(room)
	}
	if err != nil {
		failure := dns.Msg{MsgHdr: x.reply.MsgHdr}
		failure.Rcode = dns.RcodeServerFailure
		packet, _ = failure.PackBuffer(room) // a bare header always packs
	}
	return packet
}

func (x *exchange) replyOPT() *dns.OPT {
	opt := &dns.OPT{Hdr: dns.RR_Header{Name: ".", Rrtype: dns.TypeOPT, Class: maxUDPReply}}
	opt.SetDo(x.wantsDNSSEC())
	if x.subnet != nil {
		x.subnet.SourceScope = 0
		if x.tailored {
			x.subnet.SourceScope = x.subnet.SourceNetmask
		}
		opt.Option = []dns.EDNS0{x.subnet}
	}
	return opt
}
