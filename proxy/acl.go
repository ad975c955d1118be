package proxy

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/potluck-cache/potluck/internal/base/netaddr"
	"github.com/potluck-cache/potluck/internal/web/hostmatch"
)

const (
	// The campus's resolver gets campusDNSTimeout, and after a silence is left alone for campusRest.
	campusDNSTimeout = time.Second
	campusDNSBackoff = 30 * time.Second
)

var (
	// ErrPrivateDestination means that UpstreamOptions.PublicOnly refused an address.
	ErrPrivateDestination = errors.New("a shared proxy does not connect to private addresses; " +
		"list the host with --cache-host or --connect-to, or its range with --allow-destination")
	// ErrLoop means that the way to an origin led back to this gateway.
	ErrLoop = errors.New("the origin's name leads back to this gateway; give it a DNS server that does not redirect, with --resolver")
)

// mustBePublic reports whether the operator has said nothing that lets address be private.
func (u *Upstream) mustBePublic(address string) bool {
	// A rule that changes only the port, for every host, names no destination.
	rule, _ := u.ruleFor(address)
	return u.options.PublicOnly && !u.listed.Match(address) && rule.host == "" && rule.toHost == ""
}

func (u *Upstream) isForbidden(addr netip.Addr) bool {
	return (!netaddr.Public(addr) || netaddr.Own(addr)) && !netaddr.In(addr, u.options.ListedRanges)
}

// checkLiteral judges what can be judged without a look-up, which is all there is when an upstream proxy does the dialling.
func (u *Upstream) checkLiteral(address string) error {
	if addr, err := netip.ParseAddr(hostmatch.Host(address)); err == nil && u.mustBePublic(address) && u.isForbidden(addr) {
		return ErrPrivateDestination
	}
	return nil
}

// checkResolved judges a resolved address just before it is dialled, so that no name can be pointed inwards.
func (u *Upstream) checkResolved(address string, mustBePublic bool) error {
	target, err := netip.ParseAddrPort(address)
	switch own := u.ownPorts.Load(); {
	case own != nil && slices.ContainsFunc(*own, func(port net.Addr) bool { return netaddr.Reaches(target, port) }):
		u.loops.Add(1)
		return ErrLoop
	case mustBePublic && (err != nil || u.isForbidden(target.Addr())):
		return ErrPrivateDestination
	}
	return nil
}

func (u *Upstream) dial(ctx context.Context, network, target string, mustBePublic bool) (net.Conn, error) {
	return u.network.Dial(ctx, func(ctx context.Context) (net.Conn, error) {
		return u.resolveAndDial(ctx, network, target, mustBePublic)
	})
}

func (u *Upstream) resolveAndDial(ctx context.Context, network, target string, mustBePublic bool) (net.Conn, error) {
	dialer := net.Dialer{Timeout: dialTimeout}
	dialer.Control = func(_, address string, _ syscall.RawConn) error { return u.checkResolved(address, mustBePublic) }
	if u.options.Resolver.IsValid() {
		return dialResolving(ctx, dialer, network, target, u.options.Resolver, dialTimeout)
	}
	if campus := u.campusResolver(); campus.IsValid() {
		conn, err := dialResolving(ctx, dialer, network, target, campus, campusDNSTimeout)
		unresolved, ok := errors.AsType[*net.DNSError](err)
		if !ok || ctx.Err() != nil {
			return conn, err
		}
		if !unresolved.IsNotFound {
			u.campusSilentSince.Store(new(time.Now()))
		}
	}
	return dialer.DialContext(ctx, network, target)
}

func (u *Upstream) campusResolver() netip.AddrPort {
	if since := u.campusSilentSince.Load(); u.options.CampusResolver == nil || since != nil && time.Since(*since) < campusDNSBackoff {
		return netip.AddrPort{}
	}
	return u.options.CampusResolver()
}

// dialResolving leaves the look-up to the dialer, which races IPv4 and IPv6, and limits only the time that it takes.
func dialResolving(
	ctx context.Context, dialer net.Dialer, network, target string, resolver netip.AddrPort, timeout time.Duration,
) (net.Conn, error) {
	lookupCtx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	dialer.Resolver = &net.Resolver{PreferGo: true, Dial: func(_ context.Context, network, _ string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(lookupCtx, network, resolver.String())
		if err == nil {
			context.AfterFunc(lookupCtx, func() { conn.Close() })
		}
		return conn, err
	}}
	conn, err := dialer.DialContext(ctx, network, target)
	if unresolved, ok := errors.AsType[*net.DNSError](err); ok {
		unresolved.Server = resolver.String() // it names the system's, which was not asked
	}
	return conn, err
}
