package proxy_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"

	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/proxy"
)

// Intercept HTTPS for one host. The handler, which is where a cache goes, sees the request in the clear and relays it.
func Example() {
	origin := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		io.WriteString(w, "a lecture")
	}))
	defer origin.Close()
	// A test server's certificate is for example.com. These options put that host on loopback.
	upstream, err := proxy.NewUpstream(proxy.UpstreamOptions{
		ConnectTo:  []string{"example.com:443:" + origin.Listener.Addr().String()},
		ExtraRoots: pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: origin.Certificate().Raw}),
	})
	if err != nil {
		log.Fatal(err)
	}
	defer upstream.CloseIdleConnections()

	dir, err := os.MkdirTemp("", "proxy")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	hosts := []string{"example.com"}
	ca, err := certs.OpenMachine(dir, hosts)
	if err != nil {
		log.Fatal(err)
	}
	relay := &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			fmt.Println("the handler sees", r.In.Method, r.In.URL.Hostname(), r.In.URL.Path)
		},
		Transport: upstream,
	}
	server, err := proxy.New(proxy.Options{Handler: relay, Hosts: hosts, CA: ca, Upstream: upstream})
	if err != nil {
		log.Fatal(err)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := context.WithCancel(context.Background())
	stopped := make(chan error)
	go func() { stopped <- server.Serve(ctx, listener) }()

	// The browser uses the proxy, and trusts only the proxy's CA.
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(ca.PEM())
	browser := &http.Client{Transport: &http.Transport{
		Proxy:           http.ProxyURL(&url.URL{Scheme: "http", Host: listener.Addr().String()}),
		TLSClientConfig: &tls.Config{RootCAs: roots},
	}}
	response, err := browser.Get("https://example.com/lecture.mp4")
	if err != nil {
		log.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("the browser gets %s: %s\n", response.Status, body)

	stop()
	if err := <-stopped; err != nil {
		log.Fatal(err)
	}
	// Output:
	// the handler sees GET example.com /lecture.mp4
	// the browser gets 200 OK: a lecture
}
