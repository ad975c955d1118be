package proxy

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/internal/hostmatch"
	"github.com/potluck-cache/potluck/internal/httpserve"
)

const dialTimeout = 20 * time.Second

// UpstreamOptions say how to reach origins. Proxy variables in the environment
// are ignored: they often name Potluck itself.
type UpstreamOptions struct {
	// Proxy is an http or https proxy, with credentials if it needs them.
	Proxy *url.URL
	// ExtraRoots are PEM certificates, trusted beside the system's.
	ExtraRoots []byte
	// ConnectTo holds rules of the form HOST:PORT:ADDR:PORT, as curl's. The first match wins.
	ConnectTo []string
	// PublicOnly refuses this machine's, link-local and private addresses, except
	// for the Listed host patterns, the ListedRanges and the targets of ConnectTo.
	PublicOnly   bool
	Listed       []string
	ListedRanges []netip.Prefix
	// Resolver, if valid, is asked for origins' addresses in place of the system's.
	Resolver netip.AddrPort
	// CampusResolver, if set, names one to try first when there is no Resolver. The system's is the fallback.
	CampusResolver func() netip.AddrPort
}

// Upstream opens tunnels and sends requests to origins, verifying their certificates.
type Upstream struct {
	options   UpstreamOptions
	rules     []connectRule
	listed    hostmatch.Set
	tls       *tls.Config
	transport *http.Transport

	// ownPorts are the transparent listeners, which must never be dialled.
	ownPorts atomic.Pointer[[]net.Addr]
	loops    atomic.Int64
	// campusSilentSince is when the campus's resolver last failed to answer.
	campusSilentSince atomic.Pointer[time.Time]
}

// NewUpstream checks the options and returns an Upstream.
func NewUpstream(options UpstreamOptions) (*Upstream, error) {
	u := &Upstream{options: options, tls: &tls.Config{ClientSessionCache: tls.NewLRUClientSessionCache(0)}}
	var err error
	if u.listed, err = hostmatch.ParseSet(options.Listed); err != nil {
		return nil, err
	}
	for _, text := range options.ConnectTo {
		rule, err := parseConnectRule(text)
		if err != nil {
			return nil, err
		}
		u.rules = append(u.rules, rule)
	}
	if len(options.ExtraRoots) > 0 {
		if u.tls.RootCAs, err = x509.SystemCertPool(); err != nil {
			u.tls.RootCAs = x509.NewCertPool()
		}
		if !u.tls.RootCAs.AppendCertsFromPEM(options.ExtraRoots) {
			return nil, errors.New("the upstream CA file holds no certificate: it should have a block that starts -----BEGIN CERTIFICATE-----")
		}
	}
	u.transport = &http.Transport{
		Proxy:                  u.proxyForPlainHTTP,
		DialContext:            u.dialFirstHop,
		DialTLSContext:         u.dialTLS,
		ForceAttemptHTTP2:      true,
		DisableCompression:     true,
		ExpectContinueTimeout:  time.Second,
		IdleConnTimeout:        90 * time.Second,
		MaxIdleConns:           256,
		MaxIdleConnsPerHost:    32,
		MaxResponseHeaderBytes: httpserve.MaxHeaderBytes,
		// Pings find a connection that died while the laptop slept. The buffer
		// fills a 200 Mbit/s link at 80 ms, and bounds what a paused player wastes.
		HTTP2: &http.HTTP2Config{SendPingTimeout: 15 * time.Second, PingTimeout: 10 * time.Second, MaxReceiveBufferPerStream: 2 << 20},
	}
	return u, nil
}

// RoundTrip sends a request as it is. Bodies are never decoded and redirects never followed.
func (u *Upstream) RoundTrip(r *http.Request) (*http.Response, error) {
	if err := u.screen(withPort(r.URL.Host, usualPort(r.URL.Scheme))); err != nil {
		if r.Body != nil {
			r.Body.Close()
		}
		return nil, err
	}
	if r.Header.Get("Upgrade") != "" {
		r = r.WithContext(context.WithValue(r.Context(), upgradeKey{}, true))
	}
	return u.transport.RoundTrip(u.asWritten(r))
}

// asWritten keeps net/http from spelling a path anew, which would break a signed URL.
func (u *Upstream) asWritten(r *http.Request) *http.Request {
	if r.URL.RawPath == "" || httpserve.WrittenPath(r.URL) == r.URL.EscapedPath() {
		return r
	}
	r = r.Clone(r.Context())
	r.URL.Opaque = r.URL.RawPath
	// An Opaque that starts with two slashes is sent as a whole URL.
	if proxy, _ := u.proxyForPlainHTTP(r); proxy != nil || strings.HasPrefix(r.URL.Opaque, "//") {
		r.URL.Opaque = "//" + r.URL.Host + r.URL.Opaque
	}
	return r
}

// upgradeKey marks a request that needs HTTP/1.1.
type upgradeKey struct{}

// CloseIdleConnections closes the connections that are kept for reuse.
func (u *Upstream) CloseIdleConnections() { u.transport.CloseIdleConnections() }

// DialContext connects to an origin's host:port, through the upstream proxy if there is one.
func (u *Upstream) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	if err := u.screen(address); err != nil {
		return nil, err
	}
	if u.viaProxy(address) {
		return u.tunnelThroughProxy(ctx, address)
	}
	target, _ := u.reroute(address)
	return u.dial(ctx, network, target, u.guarded(address))
}

// dialFirstHop is for the transport, which also dials the upstream proxy itself.
func (u *Upstream) dialFirstHop(ctx context.Context, network, address string) (net.Conn, error) {
	if u.options.Proxy != nil && address == proxyAddress(u.options.Proxy) {
		target, _ := u.reroute(address)
		return u.dial(ctx, network, target, false)
	}
	return u.DialContext(ctx, network, address)
}

// dialTLS tries again when the campus's DNS has led it to a gateway, which splices whoever refused its certificate.
func (u *Upstream) dialTLS(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := u.handshake(ctx, network, address)
	if refused, ok := errors.AsType[*tls.CertificateVerificationError](err); ok &&
		slices.Contains(refused.UnverifiedCertificates[0].Subject.Organization, "Potluck") {
		return u.handshake(ctx, network, address)
	}
	return conn, err
}

func (u *Upstream) handshake(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := u.dialFirstHop(ctx, network, address)
	if err != nil {
		return nil, err
	}
	config := u.tls.Clone()
	config.ServerName = hostmatch.Host(address)
	if ctx.Value(upgradeKey{}) == nil {
		config.NextProtos = []string{"h2", "http/1.1"}
	}
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	secure := tls.Client(conn, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		conn.Close()
		return nil, err
	}
	return secure, nil
}

// viaProxy is false for this machine's own names, which mean something else to the proxy.
func (u *Upstream) viaProxy(address string) bool {
	if u.options.Proxy == nil {
		return false
	}
	_, rerouted := u.reroute(address)
	return !rerouted && !isLoopback(hostmatch.Host(address))
}

// proxyForPlainHTTP avoids CONNECT for http URLs: most proxies allow it only to port 443.
func (u *Upstream) proxyForPlainHTTP(r *http.Request) (*url.URL, error) {
	if r.URL.Scheme == "http" && u.viaProxy(withPort(r.URL.Host, "80")) {
		return u.options.Proxy, nil
	}
	return nil, nil
}

func isLoopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && addr.IsLoopback()
}

func withPort(address, port string) string {
	if _, _, err := net.SplitHostPort(address); err == nil {
		return address
	}
	return net.JoinHostPort(hostmatch.Host(address), port)
}

func usualPort(scheme string) string {
	if scheme == "https" {
		return "443"
	}
	return "80"
}
