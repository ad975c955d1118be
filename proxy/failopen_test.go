package proxy_test

import (
	"bufio"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// originTLS has the certificates of the lab's origin.
func originTLS(t *testing.T, campus *Campus) *tls.Config {
	ca, err := certs.OpenMachine(filepath.Dir(campus.OriginCAFile()), nil)
	Check(t, err)
	leaf, err := ca.Leaf(lab.SiteHost)
	Check(t, err)
	return &tls.Config{Certificates: []tls.Certificate{*leaf}}
}

func routedTo(address string) func(*configs.Client) {
	return func(c *configs.Client) { c.ConnectTo = []string{"::" + address} }
}

func hello(w http.ResponseWriter, _ *http.Request) { io.WriteString(w, "hello") }

func wasTunnelled(reply Reply) bool { return reply.Header.Get("Cache-Status") == "" }

// follow is Get for a client that follows redirects.
func follow(t *testing.T, client *Client, url string) Reply {
	t.Helper()
	response, err := (&http.Client{Transport: client.Viewer.Transport}).Get(url)
	Check(t, err)
	defer response.Body.Close()
	reply := Reply{Response: response}
	reply.Bytes, reply.Err = io.ReadAll(response.Body)
	return reply
}

func TestOriginThatCannotBeVerifiedIsLeftToTheBrowser(t *testing.T) {
	campus := Alone(t)
	campus.Origin.Mux.HandleFunc("/", hello)
	client := campus.Client("client", func(c *configs.Client) { c.UpstreamCA = "" })
	if _, err := client.Viewer.Do(t.Context(), http.MethodGet, site, nil); err == nil || campus.Origin.Requests() > 0 {
		t.Fatal("a browser that does not trust the origin either got an answer")
	}
	reply := campus.TrustOrigin(client).Get(site)
	Equal(t, "for a browser that does", fmt.Sprint(string(reply.Bytes), wasTunnelled(reply)), "hellotrue")
	Contains(t, "the notice", client.Notices(), "HTTPS to "+lab.SiteHost+" is tunnelled and not cached, because its certificate")
}

func TestCheckingAnOriginCostsNoSecondConnection(t *testing.T) {
	campus, conns := Alone(t), new(atomic.Int64)
	origin := httptest.NewUnstartedServer(http.HandlerFunc(hello))
	origin.TLS = originTLS(t, campus)
	origin.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			conns.Add(1)
		}
	}
	origin.StartTLS()
	defer origin.Close()
	client := campus.Client("client", routedTo(origin.Listener.Addr().String()))
	Equal(t, "tunnelled", wasTunnelled(client.Get(site)), false)
	Equal(t, "connections", conns.Load(), 1)
}

func TestOriginThatAsksForAClientCertificateGetsTheBrowsers(t *testing.T) {
	campus := Alone(t)
	origin := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, len(r.TLS.PeerCertificates) > 0) }))
	origin.TLS = originTLS(t, campus)
	origin.TLS.ClientAuth = tls.RequestClientCert
	origin.StartTLS()
	defer origin.Close()
	client := campus.TrustOrigin(campus.Client("client", routedTo(origin.Listener.Addr().String())))
	client.Viewer.Transport.TLSClientConfig.Certificates = origin.TLS.Certificates
	Equal(t, "the origin saw a certificate", string(client.Get(site).Bytes), "true")
	Contains(t, "the notice", client.Notices(), "client certificate")
}

func TestConnectionThatIsOpenWhenTheOriginTurnsUnverifiableIsMovedToATunnel(t *testing.T) {
	for _, http2 := range []bool{true, false} {
		campus, stranger := Alone(t), Alone(t)
		var current atomic.Pointer[tls.Config]
		current.Store(originTLS(t, campus))
		origin := httptest.NewUnstartedServer(http.HandlerFunc(hello))
		origin.TLS = &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return current.Load(), nil }}
		origin.Config.SetKeepAlivesEnabled(false)
		origin.StartTLS()
		defer origin.Close()
		client := stranger.TrustOrigin(campus.Client("client", routedTo(origin.Listener.Addr().String())))
		client.Viewer.Transport.ForceAttemptHTTP2 = http2
		Equal(t, "tunnelled at first", wasTunnelled(client.Get(site)), false)

		next := originTLS(t, stranger)
		next.SessionTicketsDisabled = true
		current.Store(next)
		reply := follow(t, client, site+"/a%2Fb?c=d")
		Equal(t, "afterwards", fmt.Sprint(string(reply.Bytes), wasTunnelled(reply), reply.Request.URL), "hellotrue "+site+"/a%2Fb?c=d")
	}
}

// rawOrigin gives one answer to every request, over TLS if there is a config.
func rawOrigin(t *testing.T, config *tls.Config, answer string) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Check(t, err)
	t.Cleanup(func() { listener.Close() })
	if config != nil {
		listener = tls.NewListener(listener, config)
	}
	go func(listener net.Listener) {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				defer conn.Close()
				for reader := bufio.NewReader(conn); ; {
					if _, err := http.ReadRequest(reader); err != nil {
						return
					}
					io.WriteString(conn, answer)
				}
			}()
		}
	}(listener)
	return listener.Addr().String()
}

func TestSloppyHeaderLineIsIgnoredAsChromiumIgnoresIt(t *testing.T) {
	const answer = "HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nthis line has no colon\r\nContent-Length: 5\r\n\r\nhello"
	campus := Alone(t)
	plain, secure := rawOrigin(t, nil, answer), rawOrigin(t, originTLS(t, campus), answer)
	client := campus.Client("client", func(c *configs.Client) { c.ConnectTo = []string{":80:" + plain, ":443:" + secure} })
	browser := NewBrowser(t, client.Address, client.Dir)
	for _, url := range []string{"http://" + plain, "http://" + lab.SiteHost, site, site + "/again"} {
		browser.Open(url)
		Equal(t, url, Eval[string](browser, "document.body.innerText"), "hello")
	}
}

func TestOriginThatCannotBeParsedIsTunnelled(t *testing.T) {
	const answer = "ICY 200 OK\r\n\r\n"
	campus := Alone(t)
	client := campus.TrustOrigin(campus.Client("client", routedTo(rawOrigin(t, originTLS(t, campus), answer))))
	reply := client.Get(site + "/radio")
	Equal(t, "the first answer", fmt.Sprint(reply.StatusCode, " ", reply.Header.Get("Location")), "307 "+site+"/radio")

	conn, _ := connect(t, client, lab.SiteHost+":443", "")
	secure := tls.Client(conn, &tls.Config{ServerName: lab.SiteHost, RootCAs: pool(campus.Origin.CA)})
	io.WriteString(secure, "GET /radio HTTP/1.1\r\nHost: a\r\n\r\n")
	line, _ := bufio.NewReader(secure).ReadString('\n')
	Equal(t, "the second", line, "ICY 200 OK\r\n")
	Contains(t, "the notice", client.Notices(), "cannot be parsed")
}

// saveCAFrom writes a machine CA as earlier releases made it, by a clock that showed the given time.
func saveCAFrom(t *testing.T, dir string, made time.Time, hosts []string) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	Check(t, err)
	template := &x509.Certificate{IsCA: true, BasicConstraintsValid: true, NotBefore: made, NotAfter: made.AddDate(10, 0, 0), PermittedDNSDomains: hosts}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	Check(t, err)
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	Check(t, err)
	block := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})
	Check(t, os.MkdirAll(dir, 0o700))
	Check(t, os.WriteFile(filepath.Join(dir, "ca-key.pem"), slices.Concat(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret}), block, block), 0o600))
}

func TestCAFromAWrongClockIsNotUsedAndCanBeReplaced(t *testing.T) {
	for want, made := range map[string]time.Time{"is not valid until": time.Now().Add(8 * time.Hour), "expired on": time.Unix(0, 0)} {
		campus := Alone(t)
		campus.Origin.Mux.HandleFunc("/", hello)
		saveCAFrom(t, filepath.Join(campus.Dir, "client"), made, []string{"test", "com"})
		doctor := func(client *Client) api.Check {
			role, err := admin.Find(client.Dir)
			Check(t, err)
			checks, err := admin.Call[[]api.Check](t.Context(), role, http.MethodPost, "/api/v1/checkup", admin.None{})
			Check(t, err)
			return checks[slices.IndexFunc(checks, func(c api.Check) bool { return c.Name == "clock" })]
		}
		client := campus.TrustOrigin(campus.Client("client"))
		Equal(t, "YouTube is tunnelled", wasTunnelled(client.Get("https://www.youtube.com/hello")), true)
		Contains(t, "the notice", client.Notices(), want)
		Contains(t, "the doctor's fix", doctor(client).Fix, "--new-ca")
		Check(t, client.Stop())

		client = campus.Client("client", func(c *configs.Client) { c.NewCA = true })
		Equal(t, "tunnelled with a new CA", wasTunnelled(client.Get(site)), false)
		Equal(t, "the doctor then", doctor(client).Result, api.Passed)
	}
}
