package network

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/ui/api"
	. "github.com/potluck-cache/potluck/test/labtest"
)

const (
	fileSize = 600_017
	anyPort  = "127.0.0.1:0"
	// Devices are told apart by their loopback addresses.
	alice, bob, guest, outsider = "127.0.1.1", "127.0.1.2", "127.0.2.1", "127.1.0.1"
)

func networks(texts ...string) (list []configs.Network) {
	for _, text := range texts {
		list = append(list, configs.Network(netip.MustParsePrefix(text)))
	}
	return list
}

// gateway serves alice, bob and guest, and opens the TLS of the first two.
type gateway struct {
	*Client
	t      testing.TB
	campus *Campus
}

func startGateway(t testing.TB, campus *Campus, name string, changes ...func(*configs.Client)) *gateway {
	t.Helper()
	usual := func(c *configs.Client) {
		c.TransparentHTTP, c.TransparentHTTPS, c.Allow, c.Intercept = anyPort, anyPort, networks("127.0.0.0/16"), networks("127.0.1.0/24")
	}
	return &gateway{campus.Client(name, append([]func(*configs.Client){usual}, changes...)...), t, campus}
}

func (g *gateway) now() *api.GatewayStatus { return g.Status(g.t.Context()).Gateway }

func (g *gateway) notices() string { return strings.Join(g.Status(g.t.Context()).Notices, "\n") }

// trustingGateway trusts its CA alone, so whatever works over TLS was intercepted. With trustingOrigin it was spliced.
func (g *gateway) trustingGateway(address string) *device {
	return g.device(address, filepath.Join(g.Dir, certs.RootFile))
}

func (g *gateway) trustingOrigin(address string) *device {
	return g.device(address, g.campus.OriginCAFile())
}

// device is a viewer for whom every name resolves to a gateway.
type device struct {
	*lab.Viewer
	t testing.TB
}

func (g *gateway) device(address, caFile string) *device {
	ports, roots := g.now(), x509.NewCertPool()
	ca, err := os.ReadFile(caFile)
	Check(g.t, err)
	roots.AppendCertsFromPEM(ca)
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(address)}}
	transport := &http.Transport{
		TLSClientConfig: &tls.Config{RootCAs: roots}, ForceAttemptHTTP2: true, DisableCompression: true,
		DialContext: func(ctx context.Context, network, site string) (net.Conn, error) {
			if strings.HasSuffix(site, ":443") {
				return dialer.DialContext(ctx, network, ports.HTTPS)
			}
			return dialer.DialContext(ctx, network, ports.HTTP)
		},
	}
	g.t.Cleanup(transport.CloseIdleConnections)
	return &device{&lab.Viewer{Transport: transport, Header: http.Header{}}, g.t}
}

func (d *device) try(file File) error { return d.Download(d.t.Context(), file.URL, file.Content) }

func (d *device) fetch(file File) {
	d.t.Helper()
	Check(d.t, d.try(file))
}

// get returns the status and the body as one text, or the error.
func (d *device) get(url string, header ...string) string {
	response, err := d.Do(d.t.Context(), http.MethodGet, url, nil, header...)
	if err != nil {
		return "error: " + err.Error()
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(io.LimitReader(response.Body, 2000))
	return response.Status[:4] + string(body)
}

func (d *device) dial(port string) net.Conn {
	conn, err := d.Transport.DialContext(d.t.Context(), "tcp", ":"+port)
	Check(d.t, err)
	d.t.Cleanup(func() { conn.Close() })
	return conn
}

// say sends raw bytes to a port, and returns all that comes back.
func (d *device) say(port, text string) string {
	conn := d.dial(port)
	io.WriteString(conn, text)
	answer, _ := io.ReadAll(conn)
	return string(answer)
}

func (d *device) tlsTo(name string) *tls.Config {
	return &tls.Config{ServerName: name, RootCAs: d.Transport.TLSClientConfig.RootCAs}
}

func plain(file File) File {
	file.URL = strings.Replace(file.URL, "https:", "http:", 1)
	return file
}
