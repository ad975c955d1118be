package proxy

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"strconv"
	"syscall"
	"time"

	"github.com/potluck-cache/potluck/internal/hostmatch"
	"github.com/potluck-cache/potluck/internal/httpserve"
)

const dialTimeout = 20 * time.Second

// ErrPrivateDestination means that UpstreamOptions.PublicOnly refused an address.
var ErrPrivateDestination = errors.New("a shared proxy does not connect to private addresses; list the host with --cache-host or --connect-to")

// UpstreamOptions say how to reach origins. Proxy variables in the environment
// are ignored: they often name Potluck itself.
type UpstreamOptions struct {
	// Proxy is an http or https proxy, with credentials if it needs them.
	Proxy *url.URL
	// ExtraRoots are PEM certificates, trusted beside the system's.
	ExtraRoots []byte
	// ConnectTo holds rules of the form HOST:PORT:ADDR:PORT, as curl's. The first match wins.
	ConnectTo []string
	// PublicOnly refuses loopback, link-local and private addresses, except for
	// the Listed host patterns and the targets of ConnectTo.
	PublicOnly bool
	Listed     []string
}

// Upstream opens tunnels and sends requests to origins, verifying their certificates.
type Upstream struct {
	options   UpstreamOptions
	rules     []connectRule
	listed    hostmatch.Set
	tls       *tls.Config
	transport *http.Transport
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
		DialContext:            u.DialContext,
		TLSClientConfig:        u.tls.Clone(),
		ForceAttemptHTTP2:      true,
		DisableCompression:     true,
		TLSHandshakeTimeout:    dialTimeout,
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
	return u.transport.RoundTrip(r)
}

// CloseIdleConnections closes the connections that are kept for reuse.
func (u *Upstream) CloseIdleConnections() { u.transport.CloseIdleConnections() }

// DialContext connects to an origin's host:port, through the upstream proxy if there is one.
func (u *Upstream) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	dialer := net.Dialer{Timeout: dialTimeout}
	target, rerouted := u.reroute(address)
	switch {
	case rerouted, u.options.Proxy != nil && address == proxyAddress(u.options.Proxy):
	case u.viaProxy(address):
		return u.tunnelThroughProxy(ctx, address)
	case u.options.PublicOnly && !u.listed.Match(address):
		// Checked on the resolved address, so a name cannot be pointed inwards.
		dialer.Control = refusePrivate
	}
	return dialer.DialContext(ctx, network, target)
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

var carrierNAT = netip.MustParsePrefix("100.64.0.0/10")

func refusePrivate(_, address string, _ syscall.RawConn) error {
	target, err := netip.ParseAddrPort(address)
	if addr := target.Addr().Unmap(); err != nil || !addr.IsGlobalUnicast() || addr.IsPrivate() || carrierNAT.Contains(addr) {
		return ErrPrivateDestination
	}
	return nil
}

// connectRule has empty fields for "any" on the left and "unchanged" on the right.
type connectRule struct {
	host                 hostmatch.Pattern
	port, toHost, toPort string
}

var connectRuleForm = regexp.MustCompile(`^(\[[^\]]+\]|[^:]*):(\d*):(\[[^\]]+\]|[^:]*):(\d*)$`)

func parseConnectRule(text string) (rule connectRule, err error) {
	parts := connectRuleForm.FindStringSubmatch(text)
	if parts == nil || !validPort(parts[2]) || !validPort(parts[4]) {
		return rule, fmt.Errorf("%q is not a connect-to rule: write HOST:PORT:ADDR:PORT, such as video.example:443:192.0.2.7:8443", text)
	}
	rule = connectRule{port: parts[2], toHost: hostmatch.Host(parts[3]), toPort: parts[4]}
	if parts[1] != "" && parts[1] != "*" {
		rule.host, err = hostmatch.Parse(parts[1])
	}
	return rule, err
}

func validPort(text string) bool {
	_, err := strconv.ParseUint(text, 10, 16)
	return text == "" || err == nil
}

func (u *Upstream) reroute(address string) (target string, rerouted bool) {
	host, port, _ := net.SplitHostPort(address)
	for _, rule := range u.rules {
		if (rule.host == "" || rule.host.Match(host)) && (rule.port == "" || rule.port == port) {
			return net.JoinHostPort(cmp.Or(rule.toHost, host), cmp.Or(rule.toPort, port)), true
		}
	}
	return address, false
}
