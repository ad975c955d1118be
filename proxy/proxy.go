// Package proxy is the front door: a forward proxy that opens TLS for a list of
// hosts and tunnels everything else untouched. goproxy dispatches CONNECT and
// runs the tunnels. net/http writes every response, because it keeps
// Content-Length, flushes streams and lets a cut body look cut.
package proxy

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/elazarl/goproxy"
	"golang.org/x/sync/errgroup"

	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/internal/hostmatch"
	"github.com/potluck-cache/potluck/internal/httpserve"
)

// maxConnections is how many clients are served at once. Others wait to be accepted.
const maxConnections = 16384

// Options configure a Server.
type Options struct {
	// Handler gets every request that is not tunnelled, with an absolute URL.
	Handler http.Handler
	// Hosts are the patterns to intercept. One that CA does not cover is tunnelled.
	Hosts    []string
	CA       *certs.Machine
	Upstream *Upstream
	// Allow lists who may use the proxy, and Intercept whose TLS is opened. Loopback is always in both.
	Allow, Intercept []netip.Prefix
	Log              *slog.Logger
}

// Server is a forward proxy. It also serves /proxy.pac and /ca.pem.
type Server struct {
	options     Options
	hosts       hostmatch.Set
	connect     *goproxy.ProxyHttpServer
	tunnels     connSet
	intercepted *httpserve.Handoff
	distrusted  atomic.Bool
}

// New checks the options and returns a Server.
func New(options Options) (*Server, error) {
	hosts, err := hostmatch.ParseSet(options.Hosts)
	if err != nil {
		return nil, err
	}
	if options.Log == nil {
		options.Log = slog.Default()
	}
	s := &Server{options: options, hosts: hosts, connect: goproxy.NewProxyHttpServer(), intercepted: httpserve.NewHandoff(&net.TCPAddr{})}
	s.connect.Logger = slog.NewLogLogger(options.Log.Handler(), slog.LevelDebug)
	// This dialer takes precedence over the two that goproxy reads from the environment.
	s.connect.ConnectDialWithReq = s.dialTunnel
	s.connect.OnRequest().HandleConnectFunc(s.dispatch)
	return s, nil
}

// Serve answers on listener until ctx ends, then drains. A Server serves once.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	defer s.tunnels.closeAll()
	inner := httpserve.New(http.HandlerFunc(s.serveIntercepted), s.options.Log)
	inner.ConnContext = withTarget
	outer := httpserve.New(http.HandlerFunc(s.serveFront), s.options.Log)

	servers, ctx := errgroup.WithContext(ctx)
	servers.Go(func() error { return httpserve.Run(ctx, inner, s.intercepted, httpserve.DrainTime) })
	servers.Go(func() error {
		return httpserve.Run(ctx, outer, httpserve.Limit(listener, maxConnections), httpserve.DrainTime)
	})
	return servers.Wait()
}

func (s *Server) serveFront(w http.ResponseWriter, r *http.Request) {
	switch {
	case !within(s.options.Allow, r.RemoteAddr):
		http.Error(w, "This Potluck does not serve your address. Its operator can add it with --allow.", http.StatusForbidden)
	case r.Method == http.MethodConnect:
		s.connect.ServeHTTP(hijacker{w, &s.tunnels}, r)
	case !r.URL.IsAbs():
		s.serveOwnPage(w, r)
	case r.URL.Scheme == "http" || r.URL.Scheme == "https":
		s.options.Handler.ServeHTTP(w, r)
	default:
		http.Error(w, "Potluck proxies http and https only.", http.StatusNotImplemented)
	}
}

func (s *Server) dispatch(target string, ctx *goproxy.ProxyCtx) (*goproxy.ConnectAction, string) {
	if s.hosts.Match(target) && s.options.CA.Covers(target) && within(s.options.Intercept, ctx.Req.RemoteAddr) {
		return &goproxy.ConnectAction{Action: goproxy.ConnectHijack, Hijack: s.intercept}, target
	}
	return &goproxy.ConnectAction{Action: goproxy.ConnectAccept}, target
}

func (s *Server) dialTunnel(r *http.Request, network, address string) (net.Conn, error) {
	conn, err := s.options.Upstream.DialContext(r.Context(), network, address)
	if err != nil {
		return nil, err
	}
	return s.tunnels.track(conn, nil), nil
}

func within(ranges []netip.Prefix, remote string) bool {
	client, err := netip.ParseAddrPort(remote)
	addr := client.Addr().Unmap().WithZone("")
	return err == nil && (addr.IsLoopback() || slices.ContainsFunc(ranges, func(p netip.Prefix) bool { return p.Contains(addr) }))
}
