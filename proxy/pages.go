package proxy

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"strings"

	"github.com/potluck-cache/potluck/internal/base/netaddr"
)

// serveOwnPage answers requests that were meant for the proxy itself.
func (s *Server) serveOwnPage(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-cache")
	switch r.URL.Path {
	case "/proxy.pac", "/wpad.dat":
		// The address that this client reached is one that it can reach again.
		self := netip.AddrPortFrom(netaddr.Of(r.Context().Value(http.LocalAddrContextKey).(net.Addr)).Addr(), s.address.Port())
		if !s.address.Addr().IsUnspecified() && s.address.Addr() != self.Addr() {
			http.Error(w, "The proxy port is not open on this address. Its operator can open it with --listen.", http.StatusNotFound)
			return
		}
		w.Header().Set("Content-Type", "application/x-ns-proxy-autoconfig")
		io.WriteString(w, s.pac(self.String()))
	case "/ca.pem":
		w.Header().Set("Content-Type", "application/x-pem-file")
		w.Write(s.options.CA.PEM())
	case "/healthz":
		// The redirector's least-loaded policy reads this.
		w.Header().Set("Potluck-Load", strconv.Itoa(s.gateway.open.Held()))
		io.WriteString(w, "ok\n")
	default:
		http.Error(w, "This is Potluck. Point your browser's proxy setting at /proxy.pac, and trust /ca.pem.", http.StatusNotFound)
	}
}

// pac sends only the listed hosts to the proxy, and even those past it when it is down.
func (s *Server) pac(self string) string {
	usual := "DIRECT"
	if upstream := s.options.Upstream.options.Proxy; upstream != nil {
		kind := map[string]string{"http": "PROXY", "https": "HTTPS"}[upstream.Scheme]
		usual = kind + " " + targetOf(upstream)
		if !s.options.Upstream.options.ProxyRequired {
			usual += "; DIRECT"
		}
	}
	var script strings.Builder
	script.WriteString("function FindProxyForURL(url, host) {\n")
	fmt.Fprintf(&script, "  var potluck = %q;\n  host = host.toLowerCase();\n", "PROXY "+self+"; "+usual)
	for _, pattern := range s.hosts.Current() {
		if name, below := pattern.Name(); below {
			fmt.Fprintf(&script, "  if (dnsDomainIs(host, %q)) return potluck;\n", "."+name)
		} else {
			fmt.Fprintf(&script, "  if (host === %q) return potluck;\n", name)
		}
	}
	fmt.Fprintf(&script, "  return %q;\n}\n", usual)
	return script.String()
}
