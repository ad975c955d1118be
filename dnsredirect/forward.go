package dnsredirect

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sync/singleflight"

	"github.com/potluck-cache/potluck/internal/base/clock"
	"github.com/potluck-cache/potluck/internal/base/lru"
)

const (
	// forwardTimeout is under the 5 s after which most clients give up.
	forwardTimeout = 3 * time.Second
	// hedgeAfter is how long one upstream has before the next is asked as well.
	hedgeAfter = 400 * time.Millisecond
)

// forwarder gets real answers.
type forwarder struct {
	upstreams []netip.AddrPort
	// preferred is the upstream that answered last, so that a dead one delays only one query.
	preferred atomic.Int32
	problem   atomic.Pointer[error]
	flights   singleflight.Group
	cache     *lru.Map[cacheKey, *upstreamAnswer]
}

// resolve fills in the reply from an upstream or, failing that, from an expired answer (RFC 8767).
func (f *forwarder) resolve(ctx context.Context, req *request) bool {
	key := keyOf(req)
	fetched, err, _ := f.flights.Do(fmt.Sprint(key), func() (any, error) {
		reply, err := f.queryUpstreams(ctx, key)
		if err != nil {
			return nil, err
		}
		return f.store(key, reply, time.Now()), nil
	})
	answer, _ := fetched.(*upstreamAnswer)
	if err != nil {
		answer, _ = f.cache.Get(key)
		if answer == nil || clock.Since(answer.received) > answer.life+maxStale {
			return false
		}
	}
	answer.copyTo(req, time.Now())
	return true
}

var errDeclined = errors.New("it gave no answer for the name")

// queryUpstreams returns the first good reply. A lone upstream is asked twice, since a packet may be lost.
func (f *forwarder) queryUpstreams(ctx context.Context, key cacheKey) (reply *dns.Msg, err error) {
	type result struct {
		upstream int
		reply    *dns.Msg
		err      error
	}
	var attempts sync.WaitGroup
	defer attempts.Wait()
	ctx, cancel := context.WithTimeout(ctx, forwardTimeout)
	defer cancel()
	first := int(f.preferred.Load())
	planned := max(len(f.upstreams), 2)
	reached := false
	results := make(chan result, planned)
	for started, ended := 0, 0; ended < planned; {
		var hedge <-chan time.Time
		if started < planned {
			upstream := (first + started) % len(f.upstreams)
			attempts.Go(func() {
				reply, err := exchangeWith(ctx, f.upstreams[upstream], key.query())
				results <- result{upstream, reply, err}
			})
			started, hedge = started+1, time.After(hedgeAfter)
		}
		select {
		case <-hedge:
		case r := <-results:
			if r.err == nil {
				f.preferred.Store(int32(r.upstream))
				f.problem.Store(nil)
				return r.reply, nil
			}
			ended++
			reached = reached || errors.Is(r.err, errDeclined)
			err = fmt.Errorf("%s: %w", f.upstreams[r.upstream], r.err)
		}
	}
	if !reached {
		f.problem.Store(&err)
	}
	return nil, err
}

func exchangeWith(ctx context.Context, upstream netip.AddrPort, query *dns.Msg) (*dns.Msg, error) {
	reply, err := exchangeOver(ctx, "udp", upstream, query)
	if err == nil && rejectsEDNS(reply) {
		query.Extra = nil
		reply, err = exchangeOver(ctx, "udp", upstream, query)
	}
	if err == nil && reply.Truncated {
		reply, err = exchangeOver(ctx, "tcp", upstream, query)
	}
	switch {
	case err != nil:
		return nil, err
	case reply.Rcode == dns.RcodeRefused:
		return nil, errors.New("it refuses this server")
	case reply.Truncated || reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError:
		return nil, errDeclined
	case isReferral(reply):
		return nil, errors.New("it refers to other servers and does not resolve: name a recursive resolver that allows this server")
	}
	return reply, nil
}

// rejectsEDNS reports whether the query should be sent again without its OPT record (RFC 6891 §7).
func rejectsEDNS(reply *dns.Msg) bool {
	return reply.Rcode == dns.RcodeFormatError || reply.Rcode == dns.RcodeNotImplemented
}

// isReferral tells a pointer to other servers from an empty answer (RFC 2308 §2.2), which a device would take it for.
func isReferral(reply *dns.Msg) bool {
	if reply.Rcode != dns.RcodeSuccess || !hasType(reply.Ns, dns.TypeNS) || hasType(reply.Ns, dns.TypeSOA) {
		return false
	}
	if len(reply.Answer) == 0 {
		return true
	}
	// An alias that the server has not followed.
	qtype := reply.Question[0].Qtype
	return !reply.RecursionAvailable && qtype != dns.TypeANY && !hasType(reply.Answer, qtype)
}

func hasType(section []dns.RR, rrtype uint16) bool {
	return slices.ContainsFunc(section, func(rr dns.RR) bool { return rr.Header().Rrtype == rrtype })
}

// exchangeOver uses a new socket, for a random port, and waits out replies to anything but its own question (RFC 5452).
// The library's client compares only the id, and cannot be cancelled.
func exchangeOver(ctx context.Context, network string, upstream netip.AddrPort, query *dns.Msg) (*dns.Msg, error) {
	socket, err := new(net.Dialer).DialContext(ctx, network, upstream.String())
	if err != nil {
		return nil, err
	}
	defer socket.Close()
	defer context.AfterFunc(ctx, func() { socket.SetDeadline(time.Unix(1, 0)) })()
	conn := dns.Conn{Conn: socket, UDPSize: maxQueryBytes}
	if err := conn.WriteMsg(query); err != nil {
		return nil, err
	}
	for {
		packet, err := conn.ReadMsgHeader(nil)
		if err != nil && !errors.Is(err, dns.ErrShortRead) {
			return nil, err
		}
		// A truncated reply may end in the middle of a record.
		reply := new(dns.Msg)
		if err := reply.Unpack(packet); (err == nil || reply.Truncated) && answers(reply, query) {
			return reply, nil
		}
	}
}

func answers(reply, query *dns.Msg) bool {
	if !reply.Response || reply.Id != query.Id {
		return false
	}
	if len(reply.Question) != 1 {
		return rejectsEDNS(reply) // a server that could not parse the query has no question to echo
	}
	echoed := reply.Question[0]
	echoed.Name = dns.CanonicalName(echoed.Name)
	return echoed == query.Question[0]
}
