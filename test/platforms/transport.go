package platforms

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/http"

	"github.com/potluck-cache/potluck/internal/demo/lab"
)

// transport also trusts the mock's own certificates, as a browser does for a host that is tunnelled.
func (s *Site) transport(through *lab.Viewer) *http.Transport {
	roots := x509.NewCertPool()
	transport := &http.Transport{ForceAttemptHTTP2: true, DisableCompression: true}
	if through != nil {
		roots = through.Transport.TLSClientConfig.RootCAs.Clone()
		transport.Proxy = through.Transport.Proxy
	} else {
		transport.DialContext = func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, s.Origin.TLSAddress)
		}
	}
	roots.AppendCertsFromPEM(s.Origin.CA)
	transport.TLSClientConfig = &tls.Config{RootCAs: roots}
	return transport
}
