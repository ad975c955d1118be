package proxy

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/potluck-cache/potluck/internal/base/netaddr"
	"github.com/potluck-cache/potluck/internal/base/quota"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/web/hostmatch"
	"github.com/potluck-cache/potluck/internal/web/sniff"
)

const (
	// maxConnectionsEach leaves room for the devices behind a dormitory's router.
	maxConnectionsEach = 2048
	// maxDenied is how many sources outside Allow are being told so at once.
	maxDenied, maxDeniedEach = 64, 8
	helloTimeout             = 10 * time.Second
	// acceptBackoff keeps a listener that fails at once, as when files run out, from taking a whole core.
	acceptBackoff = 10 * time.Millisecond
	// helloIDBytes covers a hello's random bytes, by which it is known if it comes round again.
	helloIDBytes = 128
	loopHeader   = "Cdn-Loop" // RFC 8586
)

// Traffic counts the connections to the transparent ports.
type Traffic struct {
	Open        int   `json:"open"`
	Plain       int64 `json:"plain"`
	Intercepted int64 `json:"intercepted"`
	Spliced     int64 `json:"spliced"`
	// Distrusted are the handshakes that failed.
	Distrusted int64 `json:"distrusted"`
	// Refused came from outside Allow or over a limit, or had no destination that could be reached.
	Refused int64 `json:"refused"`
	// Loops is how often the way to an origin led back here.
	Loops int64 `json:"loops"`
	// AtPrivateAddress were dialled to a private address of this machine, which browsers keep public pages from.
	AtPrivateAddress int64 `json:"at_private_address"`
}

// Traffic returns the counts so far.
func (s *Server) Traffic() Traffic {
	g := s.gateway
	return Traffic{
		Open: g.open.Held(), Plain: g.plain.Load(), Intercepted: g.decrypted.Load(), Spliced: g.spliced.Load(),
		Distrusted: g.failed.Load(), Refused: g.refused.Load(), Loops: s.options.Upstream.loops.Load(),
		AtPrivateAddress: g.private.Load(),
	}
}

// gateway serves devices that believe they are talking to the origin.
type gateway struct {
	server       *Server
	ports        []transparentPort
	open, denied *quota.Quota
	handlers     sync.WaitGroup
	// A loop through other gateways shows as a request with this loopID, or a hello that is being spliced already.
	loopID   string
	splicing sync.Map

	plain, decrypted, spliced, failed, refused, private atomic.Int64
}

type transparentPort struct {
	net.Listener
	secure bool
}

func newGateway(s *Server) *gateway {
	g := &gateway{
		server: s, open: quota.New(maxConnections, maxConnectionsEach), denied: quota.New(maxDenied, maxDeniedEach),
		loopID: "potluck-" + strings.ToLower(rand.Text()[:10]),
	}
	var addresses []net.Addr
	for _, port := range []transparentPort{{s.options.TransparentHTTP, false}, {s.options.TransparentHTTPS, true}} {
		if port.Listener != nil {
			g.ports = append(g.ports, port)
			addresses = append(addresses, port.Addr())
			s.options.Upstream.ownPorts.Store(new(addresses))
		}
	}
	return g
}

func (g *gateway) start(ctx context.Context, servers *errgroup.Group) {
	for _, port := range g.ports {
		context.AfterFunc(ctx, func() { port.Close() })
		servers.Go(func() error {
			for {
				conn, err := port.Accept()
				switch {
				case err == nil:
					g.admit(ctx, conn, port.secure)
				case !wait.For(ctx, acceptBackoff):
					return nil
				case errors.Is(err, net.ErrClosed):
					return err
				}
			}
		})
	}
}

func (g *gateway) admit(ctx context.Context, conn net.Conn, secure bool) {
	from := netaddr.Of(conn.RemoteAddr()).Addr()
	share, serve := g.open, g.servePlain
	switch allowed := netaddr.In(from, g.server.options.Allow); {
	case !allowed && secure:
		share = nil
	case !allowed:
		share, serve = g.denied, g.serveForbidden
	case secure:
		serve = g.serveTLS
	}
	if share == nil || !share.Take(from, share == g.open && from.IsLoopback()) {
		g.refused.Add(1)
		conn.Close()
		return
	}
	original := originalDestination(conn)
	// A connection that DNS led here, or that only had its port changed, was meant for this machine.
	if netaddr.Own(original.Addr()) || original == netaddr.Of(conn.LocalAddr()) {
		original = netip.AddrPort{}
	}
	c := newClientConn(&sniff.Conn{Conn: g.server.tunnels.track(conn, nil), OnClose: sync.OnceFunc(func() { share.Release(from) })})
	c.transparent = true
	if !original.IsValid() && secure && netaddr.Local(netaddr.Of(conn.LocalAddr()).Addr()) {
		g.private.Add(1)
	}
	g.handlers.Go(func() { serve(ctx, c, original) })
}

// serveForbidden reads the request first, or closing would reset the connection and lose the answer.
func (g *gateway) serveForbidden(_ context.Context, c *clientConn, _ netip.AddrPort) {
	defer c.Close()
	c.SetDeadline(time.Now().Add(time.Second))
	if n, _ := c.Read(make([]byte, 8<<10)); n > 0 {
		g.refused.Add(1)
		fmt.Fprintf(c, "HTTP/1.1 403 Forbidden\r\nConnection: close\r\nContent-Type: text/plain\r\nContent-Length: %d\r\n\r\n%s\n",
			len(notAllowed)+1, notAllowed)
	}
}

func (g *gateway) servePlain(ctx context.Context, c *clientConn, original netip.AddrPort) {
	if original.IsValid() {
		c.target = original.String()
	}
	switch first, err := c.sniff(); {
	case err != nil: // such as a health check
		c.Close()
	case original.IsValid() && !requestLineStart.Match(first):
		g.spliceUnknown(ctx, c)
	default:
		g.plain.Add(1)
		g.server.intercepted.Give(c)
	}
}

func (g *gateway) serveTLS(ctx context.Context, c *clientConn, original netip.AddrPort) {
	c.SetReadDeadline(time.Now().Add(helloTimeout))
	hello, taken := peekHello(c)
	c.SetReadDeadline(time.Time{})
	c.Pending = taken
	c.target = g.destination(hello.name, original)
	from := netaddr.Of(c.RemoteAddr()).Addr()
	switch {
	case len(taken) == 0: // such as a health check
		c.Close()
		return
	case hello.name == "":
		g.spliceUnknown(ctx, c)
		return
	case hello.wantsHTTP && g.server.mayIntercept(hello.name, from):
		c.device = g.server.devices.at(from)
		switch g.server.interceptTLS(ctx, c) {
		case tlsIntercepted:
			g.decrypted.Add(1)
			return
		case tlsFailed:
			g.failed.Add(1)
			return
		}
	}
	mark := string(taken[:min(len(taken), helloIDBytes)])
	if _, again := g.splicing.LoadOrStore(mark, nil); again {
		g.server.options.Upstream.loops.Add(1)
		g.refuse(c, ErrLoop)
		return
	}
	defer g.splicing.Delete(mark)
	g.spliceTo(ctx, c)
}

// destination goes by name for the hosts that the operator listed, so that a device cannot choose
// who answers for a cached host. Others go where the device was going, since under ECH the name is a decoy.
func (g *gateway) destination(name string, original netip.AddrPort) string {
	if !original.IsValid() {
		if name == "" {
			return ""
		}
		return net.JoinHostPort(name, "443")
	}
	named := net.JoinHostPort(name, strconv.Itoa(int(original.Port())))
	if rule, _ := g.server.options.Upstream.ruleFor(named); name != "" && (g.server.hosts.Match(name) || rule.host != "") {
		return named
	}
	return original.String()
}

var errNoDestination = errors.New("the connection names no host")

// spliceUnknown relays bytes that name no host. From this machine they could be the gateway's own, redirected again.
func (g *gateway) spliceUnknown(ctx context.Context, c *clientConn) {
	if c.target == "" || netaddr.Own(netaddr.Of(c.RemoteAddr()).Addr()) {
		g.refuse(c, errNoDestination)
		return
	}
	g.spliceTo(ctx, c)
}

func (g *gateway) spliceTo(ctx context.Context, c *clientConn) {
	origin, err := g.server.dialTunnel(ctx, c.target)
	if err != nil {
		g.refuse(c, err)
		return
	}
	g.spliced.Add(1)
	splice(c, origin)
}

func (g *gateway) refuse(c *clientConn, cause error) {
	g.server.options.Log.Debug("the gateway closed a connection", "cause", cause)
	g.refused.Add(1)
	c.Close()
}

// receive returns the host and port that a request on a transparent port is for, unless it has answered it.
func (g *gateway) receive(w http.ResponseWriter, r *http.Request, c *clientConn) (target string, answered bool) {
	target = c.target
	if r.TLS == nil {
		target = plainTarget(r, c.target)
	}
	switch {
	case r.Method == http.MethodConnect:
		http.Error(w, "This is a gateway's transparent port. A proxy setting must name the proxy port.", http.StatusMethodNotAllowed)
	case target == "":
		http.Error(w, "A request through the gateway must name its site in a Host header.", http.StatusBadRequest)
	case slices.ContainsFunc(r.Header.Values(loopHeader), func(marks string) bool { return strings.Contains(marks, g.loopID) }):
		g.server.options.Upstream.loops.Add(1)
		http.Error(w, "Potluck could not reach the site: "+ErrLoop.Error(), http.StatusLoopDetected)
	case r.TLS == nil && c.target == "" && g.isOwnPage(r, target, c):
		g.server.serveOwnPage(w, r)
	default:
		r.Header.Add(loopHeader, g.loopID)
		return target, false
	}
	return "", true
}

// plainTarget fills in from the original destination, if there is one, what the Host header leaves out.
func plainTarget(r *http.Request, original string) string {
	if r.Host == "" {
		r.Host = original
	}
	host, port, err := net.SplitHostPort(r.Host)
	if err != nil || port == "" {
		host, port = hostmatch.Host(r.Host), "80"
		if original != "" {
			_, port, _ = net.SplitHostPort(original)
		}
	}
	pattern, err := hostmatch.Parse(host)
	if name, wild := pattern.Name(); err == nil && !wild && validPort(port) {
		return net.JoinHostPort(name, port)
	}
	return ""
}

// isOwnPage is true of a request for the gateway by its address, and of WPAD's.
func (g *gateway) isOwnPage(r *http.Request, target string, c *clientConn) bool {
	asked, _ := netip.ParseAddrPort(target)
	here := netaddr.Of(c.LocalAddr())
	label, _, _ := strings.Cut(hostmatch.Host(target), ".")
	byAddress := asked == here || asked == netip.AddrPortFrom(here.Addr(), 80) && !g.server.hosts.Match(target)
	return byAddress || label == "wpad" && r.URL.Path == "/wpad.dat"
}
