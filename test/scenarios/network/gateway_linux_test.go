package network

import (
	"bufio"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestGatewayCachesByHostAndByTLSName(t *testing.T) {
	campus := Alone(t)
	g := startGateway(t, campus, "gateway")
	for _, file := range []File{campus.Publish("secure.mp4", fileSize), plain(campus.Publish("plain.mp4", fileSize))} {
		Equal(t, "the first device", g.Measure(func() { g.trustingGateway(alice).fetch(file) }), Served{Origin: fileSize})
		Equal(t, "the second", g.Measure(func() { g.trustingGateway(bob).fetch(file) }), Served{Disk: fileSize})
	}
	Equal(t, "plain and intercepted connections", fmt.Sprint(g.now().Plain, g.now().Intercepted), "2 2")
}

func TestGatewaySplicesWhatItMayNotOpen(t *testing.T) {
	campus := Alone(t)
	g, file := startGateway(t, campus, "gateway"), campus.Publish("a.mp4", fileSize)
	campus.Origin.Mux.HandleFunc("bank.test/", func(w http.ResponseWriter, _ *http.Request) { io.WriteString(w, "balance") })

	Equal(t, "a device outside --intercept", g.Measure(func() { g.trustingOrigin(guest).fetch(file) }), Served{})
	Equal(t, "a host that is not listed", g.trustingOrigin(alice).get("https://bank.test/"), "200 balance")
	other := g.trustingOrigin(alice)
	config := other.tlsTo(lab.SiteHost)
	config.NextProtos = []string{"imap"}
	_ = tls.Client(other.dial("443"), config).Handshake() // the origin does not speak it either
	Equal(t, "spliced and intercepted", fmt.Sprint(g.now().Spliced, g.now().Intercepted), "3 0")
}

func TestDeviceThatRefusesTheCAIsSplicedFromItsNextTry(t *testing.T) {
	campus := Alone(t)
	g, file := startGateway(t, campus, "gateway"), campus.Publish("a.mp4", fileSize)
	for i, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		phone := g.trustingOrigin(fmt.Sprint("127.0.1.", 10+i))
		phone.Transport.TLSClientConfig.MaxVersion = version
		if _, refused := errors.AsType[*tls.CertificateVerificationError](phone.try(file)); !refused {
			t.Fatal("the first try was not intercepted")
		}
		phone.fetch(file)
		Check(t, phone.Watch(t.Context(), campus.Upload("another-one", lab.Public, 1000)))
	}
	Equal(t, "failed handshakes", g.now().Distrusted, 2)
	g.trustingGateway(alice).fetch(file)
	Equal(t, "notices", g.notices(), "")
}

func TestAppThatPinsWithoutAnAlertIsSpliced(t *testing.T) {
	campus := Alone(t)
	g, file := startGateway(t, campus, "gateway"), campus.Publish("a.mp4", fileSize)

	tv := g.trustingOrigin(alice)
	conn, config := tv.dial("443"), tv.tlsTo(lab.SiteHost)
	config.InsecureSkipVerify = true
	config.VerifyConnection = func(tls.ConnectionState) error { return conn.Close() }
	Equal(t, "the handshake was cut", tls.Client(conn, config).Handshake() != nil, true)
	tv.fetch(file)

	// This one looks at the certificate only after the handshake.
	app := g.trustingGateway(bob)
	Eventually(t, "the origin's own certificate", func() bool {
		secure := tls.Client(app.dial("443"), app.tlsTo(lab.SiteHost))
		defer secure.Close()
		return secure.Handshake() != nil
	})
	g.trustingOrigin(bob).fetch(file)
}

func TestBrowserOnThisMachineIsToldToTrustTheCA(t *testing.T) {
	campus := Alone(t)
	g, file := startGateway(t, campus, "gateway"), campus.Publish("a.mp4", fileSize)
	browser := g.trustingOrigin(alice)
	browser.Transport.Proxy = http.ProxyURL(&url.URL{Host: g.Address})
	browser.Transport.DialContext = (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(alice)}}).DialContext
	for range 2 {
		Contains(t, "on this machine", browser.get(file.URL), "unknown authority")
	}
	Eventually(t, "advice to trust the CA", func() bool { return strings.Contains(g.notices(), "ca.pem") })
}

func TestGatewayServesOnlyItsRanges(t *testing.T) {
	campus := Alone(t)
	g := startGateway(t, campus, "gateway", func(c *configs.Client) { c.Allow = networks("127.0.1.0/24") })
	file := campus.Publish("a.mp4", fileSize)
	for _, address := range []string{outsider, "127.0.0.1"} {
		Contains(t, "HTTP", g.trustingOrigin(address).get(plain(file).URL), "403 This Potluck does not serve your address")
		Contains(t, "HTTPS", g.trustingOrigin(address).get(file.URL), "error")
	}
	Equal(t, "the proxy port", g.Get(plain(file).URL).StatusCode, http.StatusForbidden)
	Equal(t, "refused", g.now().Refused, 4)
	Equal(t, "requests at the origin", campus.Origin.Requests(), 0)
}

func TestGatewayRefusesLoopbackUnlessItIsListed(t *testing.T) {
	var reached atomic.Int64
	service := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { io.WriteString(w, "inside") }))
	service.Config.ConnState = func(net.Conn, http.ConnState) { reached.Add(1) }
	service.Start()
	defer service.Close()
	_, port, _ := net.SplitHostPort(service.Listener.Addr().String())
	campus := Alone(t)

	// The rule changes only a port, so it lists no destination.
	g := startGateway(t, campus, "strict", func(c *configs.Client) { c.ConnectTo = []string{":443::" + port} })
	for _, host := range []string{"127.0.0.1", "localhost", "[::ffff:127.0.0.1]", "[::1]"} {
		Contains(t, host, g.trustingOrigin(alice).get("http://"+host+":"+port), "--allow-destination")
	}
	Contains(t, "by TLS name", g.trustingOrigin(alice).get("https://localhost/"), "error")

	chained := startGateway(t, campus, "chained", func(c *configs.Client) { c.ConnectTo, c.UpstreamProxy = nil, service.URL })
	Contains(t, "the upstream proxy as a site", chained.trustingOrigin(alice).get(service.URL), "--allow-destination")
	Contains(t, "a tunnel to it", fmt.Sprint(chained.Viewer.Download(t.Context(), "https://127.0.0.1:"+port, nil)), "Bad Gateway")
	Equal(t, "connections to the service", reached.Load(), 0)

	for name, list := range map[string]func(*configs.Client){
		"cache-host":        func(c *configs.Client) { c.CacheHost = []string{"127.0.0.1"} },
		"allow-destination": func(c *configs.Client) { c.AllowDestination = networks("127.0.0.1/32") },
	} {
		Equal(t, name, startGateway(t, campus, name, list).trustingOrigin(alice).get(service.URL), "200 inside")
	}
}

// relayTo passes connections on to an address that is known only later, as a firewall or a wrong DNS answer would.
func relayTo(t *testing.T, later func() string) string {
	listener, err := net.Listen("tcp", anyPort)
	Check(t, err)
	go relay(listener, func(net.Conn) string { return later() })
	t.Cleanup(func() { listener.Close() })
	return listener.Addr().String()
}

func relay(listener net.Listener, to func(net.Conn) string) {
	for {
		in, err := listener.Accept()
		if err != nil {
			return
		}
		go func() {
			defer in.Close()
			if out, err := net.Dial("tcp", to(in)); err == nil {
				go func() {
					io.Copy(out, in)
					out.Close()
				}()
				io.Copy(in, out)
			}
		}()
	}
}

func TestTwoGatewaysThatLeadToEachOtherDoNotLoop(t *testing.T) {
	campus := Alone(t)
	var first atomic.Pointer[gateway]
	leadTo := func(http, https string) func(*configs.Client) {
		return func(c *configs.Client) {
			c.ConnectTo, c.Intercept = []string{":80:" + http, ":443:" + https}, networks("127.0.0.1/32", "127.0.1.0/24")
		}
	}
	second := startGateway(t, campus, "second", leadTo(
		relayTo(t, func() string { return first.Load().now().HTTP }), relayTo(t, func() string { return first.Load().now().HTTPS })))
	g := startGateway(t, campus, "first", leadTo(second.now().HTTP, second.now().HTTPS))
	first.Store(g)

	file := campus.Publish("a.mp4", fileSize)
	Contains(t, "plain", g.trustingOrigin(alice).get(plain(file).URL), "508 Potluck could not reach the site: the origin's name leads back")
	Contains(t, "spliced", g.trustingOrigin(guest).get("https://bank.test/"), "error")
	// The first request fails or is sent to a tunnel, by which gateway gives up its own handshake first.
	device := g.trustingGateway(alice)
	if got := device.get(file.URL); !strings.HasPrefix(got, "307") && !strings.HasPrefix(got, "502") && !strings.HasPrefix(got, "error") {
		t.Errorf("intercepted: got %q", got)
	}
	Contains(t, "and then", device.get(file.URL), "error")
	Contains(t, "notices", g.notices(), "--resolver")
	if had := g.now(); had.Plain+had.Spliced+had.Intercepted > 12 {
		t.Errorf("too many turns: %+v", had)
	}
}

func TestOneUsersContentNeverReachesAnother(t *testing.T) {
	campus := Alone(t)
	g := startGateway(t, campus, "gateway")
	owner, other, sameAddress := g.trustingGateway(alice), g.trustingGateway(bob), g.trustingGateway(alice)
	owner.Header.Set("Cookie", lab.MemberCookie)
	signedIn := func(handler http.Handler) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Cookie") != lab.MemberCookie {
				http.Error(w, "sign in", http.StatusForbidden)
				return
			}
			w.Header().Set("Cache-Control", r.FormValue("cache"))
			handler.ServeHTTP(w, r)
		}
	}
	secret := lab.Noise(1, fileSize)
	campus.Origin.Mux.Handle(lab.SiteHost+"/exam.mp4", signedIn(lab.File(secret, "v1")))
	campus.Origin.Mux.Handle(lab.SiteHost+"/grades.html", signedIn(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { io.WriteString(w, "A") })))
	for _, cache := range []string{"private,max-age=3600", "max-age=3600", "public,max-age=3600"} {
		file := File{URL: "https://" + lab.SiteHost + "/exam.mp4?cache=" + cache, Content: secret}
		owner.fetch(file)
		owner.fetch(file)
		Equal(t, cache+" on another device", other.get(file.URL), "403 sign in\n")
		Equal(t, cache+" behind the same address", sameAddress.get(file.URL), "403 sign in\n")
	}
	for _, cache := range []string{"private,max-age=3600", "max-age=3600"} {
		page := "https://" + lab.SiteHost + "/grades.html?cache=" + cache
		Equal(t, "the owner's page", owner.get(page), "200 A")
		Equal(t, "a page that is "+cache, other.get(page), "403 sign in\n")
	}

	for kind, refusal := range map[lab.Kind]string{lab.Private: "LOGIN_REQUIRED", lab.MembersOnly: "UNPLAYABLE"} {
		video := campus.Upload(fmt.Sprint("restricted", kind), kind, fileSize)
		answer, err := owner.Ask(t.Context(), video.ID)
		Check(t, err)
		signed := answer.StreamingData.Formats[0].URL
		owner.fetch(File{URL: signed, Content: video.Tracks[0].Content})
		Contains(t, "another device's own try", fmt.Sprint(other.Watch(t.Context(), video)), refusal)
		// YouTube would serve the URL to its owner only.
		campus.YouTube.Refuse(signed)
		Equal(t, "the owner's URL on another device", other.get(signed), "403 forbidden\n")
		Equal(t, "and behind the same address", sameAddress.get(signed), "403 forbidden\n")
	}
}

func TestOriginAuthorisesEachDeviceEvenForBytesOnDisk(t *testing.T) {
	campus := Alone(t)
	g, video := startGateway(t, campus, "gateway"), campus.Upload("public-vide", lab.Public, fileSize)
	first := g.trustingGateway(alice)
	answer, err := first.Ask(t.Context(), video.ID)
	Check(t, err)
	file := File{URL: answer.StreamingData.Formats[0].URL, Content: video.Tracks[0].Content}
	Equal(t, "the first device", g.Measure(func() { first.fetch(file) }), Served{Origin: fileSize})
	campus.YouTube.Refuse(file.URL)
	Equal(t, "another with its URL", g.trustingGateway(bob).get(file.URL), "403 forbidden\n")
	Equal(t, "another with its own", g.Measure(func() { Check(t, g.trustingGateway(bob).Watch(t.Context(), video)) }).Disk, fileSize)
}

func TestGatewayExplainsRequestsThatNameNoSite(t *testing.T) {
	campus := Alone(t)
	g := startGateway(t, campus, "gateway")
	d := g.trustingGateway(alice)
	Contains(t, "no Host", d.say("80", "GET / HTTP/1.0\r\n\r\n"), "must name its site")
	Contains(t, "a wildcard", d.say("80", "GET / HTTP/1.0\r\nHost: *.test\r\n\r\n"), "must name its site")
	Contains(t, "CONNECT", d.say("80", "CONNECT a.test:443 HTTP/1.0\r\n\r\n"), "must name the proxy port")
	Equal(t, "not TLS", d.say("443", "GET / HTTP/1.0\r\n\r\n"), "")
	Equal(t, "no TLS name", tls.Client(d.dial("443"), d.tlsTo("127.0.0.1")).Handshake() != nil, true)

	secure := tls.Client(d.dial("443"), d.tlsTo(lab.SiteHost))
	io.WriteString(secure, "GET / HTTP/1.0\r\nHost: www.youtube.com\r\n\r\n")
	answer, _ := io.ReadAll(secure)
	Contains(t, "a Host that is not the TLS name", string(answer), "421")
	Equal(t, "requests at the origin", campus.Origin.Requests(), 0)
}

func TestGatewayServesItsOwnPagesByAddress(t *testing.T) {
	g := startGateway(t, Alone(t), "gateway")
	d, self := g.trustingOrigin(guest), "http://"+g.now().HTTP
	ca, err := os.ReadFile(filepath.Join(g.Dir, certs.RootFile))
	Check(t, err)
	Equal(t, "the CA", d.get(self+"/ca.pem"), "200 "+string(ca))
	Contains(t, "WPAD", d.get("http://wpad.campus.test/wpad.dat"), "PROXY "+g.Address)

	// The two above are kept alive, and the check is one itself.
	d.dial("443")
	Eventually(t, "a load of four connections", func() bool {
		return strings.Contains(d.say("80", "GET /healthz HTTP/1.0\r\nHost: "+g.now().HTTP+"\r\n\r\n"), "Potluck-Load: 4")
	})
}

func TestUpgradedConnectionPassesThroughTheGateway(t *testing.T) {
	campus := Alone(t)
	campus.Origin.Mux.HandleFunc(lab.SiteHost+"/chat", func(w http.ResponseWriter, _ *http.Request) {
		if conn, buffered, err := http.NewResponseController(w).Hijack(); err == nil {
			defer conn.Close()
			io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
			io.Copy(conn, buffered)
		}
	})
	d := startGateway(t, campus, "gateway").trustingGateway(alice)
	d.fetch(campus.Publish("over-h2.mp4", 1000))
	for _, conn := range []net.Conn{d.dial("80"), tls.Client(d.dial("443"), d.tlsTo(lab.SiteHost))} {
		io.WriteString(conn, "GET /chat HTTP/1.1\r\nHost: "+lab.SiteHost+"\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
		reader := bufio.NewReader(conn)
		response, err := http.ReadResponse(reader, nil)
		Check(t, err)
		Equal(t, "status", response.StatusCode, http.StatusSwitchingProtocols)
		io.WriteString(conn, "hello\n")
		echo, _ := reader.ReadString('\n')
		Equal(t, "echo", echo, "hello\n")
	}
}

func TestStoppedGatewayClosesEveryConnection(t *testing.T) {
	g := startGateway(t, Alone(t), "gateway")
	d := g.trustingOrigin(guest)
	spliced := tls.Client(d.dial("443"), d.tlsTo(lab.SiteHost))
	Check(t, spliced.Handshake())
	conns := []net.Conn{spliced, d.dial("443"), d.dial("80")}
	Eventually(t, "all to be accepted", func() bool { return g.now().Open == len(conns) })
	Check(t, g.Stop())
	for _, conn := range conns {
		conn.SetReadDeadline(time.Now().Add(5 * time.Second))
		if _, err := conn.Read(make([]byte, 1)); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("a connection is still open: %v", err)
		}
	}
}

func TestOddHostHeaderCannotShapeWhatOthersGet(t *testing.T) {
	campus := Alone(t)
	campus.Origin.Mux.HandleFunc("/link.html", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "public, max-age=3600")
		io.WriteString(w, r.Host)
	})
	g := startGateway(t, campus, "gateway")
	d := g.trustingGateway(alice)
	secure := tls.Client(d.dial("443"), d.tlsTo(lab.SiteHost))
	io.WriteString(secure, "GET /link.html HTTP/1.0\r\nHost: "+strings.ToUpper(lab.SiteHost)+":1337\r\n\r\n")
	answer, _ := io.ReadAll(secure)
	Contains(t, "its own answer", string(answer), "\r\n\r\n"+lab.SiteHost)
	Equal(t, "the next device's", g.trustingGateway(bob).get("https://"+lab.SiteHost+"/link.html"), "200 "+lab.SiteHost)
}

func TestLaptopThatIsLedToTheGatewayStillPlays(t *testing.T) {
	campus := New(t)
	g := startGateway(t, campus, "gateway")
	laptop := campus.Client("laptop", func(c *configs.Client) { c.ConnectTo = []string{":80:" + g.now().HTTP} })
	// The gateway waits on the laptop's claim, and the laptop on the gateway's answer. One of them must give up.
	laptop.Download(plain(campus.Publish("a.mp4", fileSize)))
	Equal(t, "it went through the gateway", g.now().Plain > 0, true)
}
