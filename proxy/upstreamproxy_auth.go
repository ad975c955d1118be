package proxy

import (
	"context"
	"net/http"
	"sync"
	"time"
)

// An upstream proxy may want a sign-in that only the browser can give, such as NTLM.
// With no credentials of its own, Potluck then hands it the browser's connections whole.

// proxyAuthRecheck is how long that lasts before Potluck tries by itself again.
const proxyAuthRecheck = 5 * time.Minute

// proxyAuth remembers whether the upstream proxy's latest answer asked for credentials.
type proxyAuth struct {
	mu       sync.Mutex
	demanded bool
	answered time.Time
}

func (p *proxyAuth) noteAnswer(status int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.demanded = status == http.StatusProxyAuthRequired
	p.answered = time.Now()
}

func (p *proxyAuth) state() (demanded, known bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.demanded, !p.answered.IsZero() && (!p.demanded || time.Since(p.answered) < proxyAuthRecheck)
}

// mayHandOver is false where other devices are served, since their destinations could no longer be screened.
func (u *Upstream) mayHandOver() bool {
	return u.options.Proxy != nil && u.options.Proxy.User == nil && !u.options.PublicOnly
}

// HandsOver reports whether connections are given to the upstream proxy whole, so that the browser can sign in to it.
func (u *Upstream) HandsOver() bool {
	demanded, _ := u.proxyAuth.state()
	return demanded && u.mayHandOver() && u.fallback.bypassed() == nil
}

// shouldHandOver asks the proxy for a tunnel if that is the only way to find out.
func (u *Upstream) shouldHandOver(ctx context.Context, target string, isTunnel bool) bool {
	if !u.mayHandOver() || !u.viaProxy(target) {
		return false
	}
	if _, known := u.proxyAuth.state(); !known && isTunnel {
		if conn, err := u.tunnelThroughProxy(ctx, target); err == nil {
			conn.Close()
		}
	}
	demanded, known := u.proxyAuth.state()
	return demanded && known
}

// handOver reports whether it has taken a request, and with it the connection.
func (s *Server) handOver(w http.ResponseWriter, r *http.Request) bool {
	upstream, isTunnel := s.options.Upstream, r.Method == http.MethodConnect
	if !upstream.shouldHandOver(r.Context(), targetOf(r.URL), isTunnel) {
		return false
	}
	proxy, err := upstream.connectToProxy(r.Context())
	if err != nil {
		return false
	}
	defer proxy.Close()
	write := asWritten(r, true).WriteProxy
	if isTunnel {
		write = r.Write
	}
	if err := write(proxy); err != nil {
		panic(http.ErrAbortHandler)
	}
	browser, _, err := hijacker{w, &s.tunnels}.Hijack()
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	splice(browser, s.tunnels.track(proxy, nil))
	return true
}
