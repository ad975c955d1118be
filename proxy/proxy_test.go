package proxy_test

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"golang.org/x/net/websocket"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

const site = "https://" + lab.SiteHost

func pool(pem []byte) *x509.CertPool {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(pem)
	return roots
}

// connect opens a tunnel. early is sent along with the CONNECT, before its answer.
func connect(t *testing.T, client *Client, target, early string) (net.Conn, *bufio.Reader) {
	t.Helper()
	conn, err := net.Dial("tcp", client.Address)
	Check(t, err)
	t.Cleanup(func() { conn.Close() })
	fmt.Fprintf(conn, "CONNECT %s HTTP/1.1\r\nHost: %[1]s\r\n\r\n%s", target, early)
	reader := bufio.NewReader(conn)
	response, err := http.ReadResponse(reader, &http.Request{Method: http.MethodConnect})
	Check(t, err)
	Equal(t, "the answer to CONNECT", response.StatusCode, http.StatusOK)
	return conn, reader
}

func TestListedHostsAreOpenedAndOthersTunnelled(t *testing.T) {
	campus := Alone(t)
	client := campus.Client("client")
	campus.Origin.Mux.HandleFunc("/hello", func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Alt-Svc", `h3=":443"`) })
	for _, http2 := range []bool{true, false} {
		client.Viewer = NewViewer(t, client.Address, client.Dir)
		client.Viewer.Transport.ForceAttemptHTTP2 = http2
		for _, host := range []string{lab.SiteHost, "www.youtube.com", lab.MediaHost} {
			reply := client.Get("https://" + host + "/hello")
			if (reply.ProtoMajor == 2) != http2 || !strings.HasPrefix(reply.Header.Get("Cache-Status"), "potluck; ") || reply.Header.Get("Alt-Svc") != "" {
				t.Errorf("%s answered in %s with %v", host, reply.Proto, reply.Header)
			}
		}
	}
	client.Viewer.Transport.TLSClientConfig.RootCAs = pool(campus.Origin.CA)
	if reply := client.Get("https://bank.test/hello"); reply.Header.Get("Alt-Svc") == "" || reply.Header.Get("Cache-Status") != "" {
		t.Errorf("a tunnelled answer was changed: %v", reply.Header)
	}
}

func TestRequestsReachTheOriginAsTheyWereSent(t *testing.T) {
	campus := Alone(t)
	client := campus.Client("client")
	campus.Origin.Mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		fmt.Fprint(w, r.RequestURI, " ", string(body), " ", r.Header["Accept-Encoding"], r.Header["X-Forwarded-For"], r.Header["Proxy-Authorization"], r.Header["Origin"])
	})
	const signed = "/a%2Fb,c?z=1&a=2;b=3&sig=x%3d%zz+y&&empty"
	for _, base := range []string{site, "http://" + lab.SiteHost, "https://" + lab.MediaHost, "http://unlisted.test"} {
		for method, body := range map[string]string{"GET": "", "POST": "form"} {
			reply := client.Do(method, base+signed, []byte(body), "Proxy-Authorization", "Basic secret", "Origin", "o")
			Equal(t, method+" to "+base, string(reply.Bytes), signed+" "+body+" [] [] [] [o]")
		}
	}
}

func TestStreamedAnswerArrivesAsItIsWritten(t *testing.T) {
	campus := Alone(t)
	client, heard := campus.Client("client"), make(chan struct{})
	campus.Origin.Mux.HandleFunc("/events", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", r.FormValue("type"))
		w.Header().Set("Cache-Control", "max-age=60")
		io.WriteString(w, "first\n")
		http.NewResponseController(w).Flush()
		select {
		case <-heard:
		case <-r.Context().Done():
		}
		panic(http.ErrAbortHandler)
	})
	for _, address := range []string{site + "/events?type=text/event-stream", site + "/events?type=video/mp4", "https://www.youtube.com/events", "http://unlisted.test/events"} {
		response, err := client.Viewer.Do(t.Context(), http.MethodGet, address, nil)
		Check(t, err)
		body := bufio.NewReader(response.Body)
		line, _ := body.ReadString('\n')
		heard <- struct{}{}
		if _, err := io.ReadAll(body); line != "first\n" || err == nil {
			t.Errorf("%s gave %q, and its cut gave %v", address, line, err)
		}
		response.Body.Close()
	}
}

func TestWebSocketsPassThroughAnInterceptedHost(t *testing.T) {
	campus := Alone(t)
	client := campus.Client("client")
	campus.Origin.Mux.HandleFunc("/chat", func(w http.ResponseWriter, r *http.Request) {
		hijackable := w.(interface{ Unwrap() http.ResponseWriter }).Unwrap()
		websocket.Handler(func(socket *websocket.Conn) { io.Copy(socket, socket) }).ServeHTTP(hijackable, r)
	})
	for _, address := range []string{"wss://" + lab.SiteHost + ":443", "wss://www.youtube.com:443", "ws://" + lab.SiteHost + ":80"} {
		config, err := websocket.NewConfig(address+"/chat", site)
		Check(t, err)
		conn, _ := connect(t, client, config.Location.Host, "")
		if config.Location.Scheme == "wss" {
			conn = tls.Client(conn, &tls.Config{ServerName: config.Location.Hostname(), RootCAs: client.Viewer.Transport.TLSClientConfig.RootCAs})
		}
		socket, err := websocket.NewClient(config, conn)
		Check(t, err)
		var echo string
		Check(t, websocket.Message.Send(socket, "hello"))
		Check(t, websocket.Message.Receive(socket, &echo))
		Equal(t, address, echo, "hello")
	}
}

func TestOtherProtocolsAndEarlyBytesAreTunnelled(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Check(t, err)
	defer listener.Close()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			heard, _ := io.ReadAll(conn) // it answers only after a half close
			conn.Write(bytes.ToUpper(heard))
			conn.Close()
		}
	}()
	client := Alone(t).Client("client", func(c *configs.Client) { c.ConnectTo = []string{":22:" + listener.Addr().String()} })
	for _, host := range []string{lab.SiteHost, "unlisted.test"} {
		conn, reader := connect(t, client, host+":22", "early ")
		io.WriteString(conn, "late")
		conn.(*net.TCPConn).CloseWrite()
		answer, _ := io.ReadAll(reader)
		Equal(t, host, string(answer), "EARLY LATE")
	}
}

func TestHostThatDiffersFromTheTunnelIsRefused(t *testing.T) {
	campus := Alone(t)
	_, reader := connect(t, campus.Client("client"), lab.SiteHost+":80", "GET / HTTP/1.1\r\nHost: www.youtube.com\r\n\r\n")
	response, err := http.ReadResponse(reader, nil)
	Check(t, err)
	Equal(t, "the status", response.StatusCode, http.StatusMisdirectedRequest)
	Equal(t, "requests to the origin", campus.Origin.Requests(), 0)
}

func TestOriginsCertificateIsVerified(t *testing.T) {
	campus := Alone(t)
	client := campus.Client("client", func(c *configs.Client) { c.UpstreamCA = "" })
	// An https URL in a plain request leaves no way to tunnel.
	conn, err := net.Dial("tcp", client.Address)
	Check(t, err)
	defer conn.Close()
	fmt.Fprintf(conn, "GET %s/video.mp4?token=secret HTTP/1.1\r\nHost: %s\r\n\r\n", site, lab.SiteHost)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	Check(t, err)
	reply := Reply{Response: response}
	reply.Bytes, _ = io.ReadAll(response.Body)
	if text := string(reply.Bytes); reply.StatusCode != http.StatusBadGateway || !strings.Contains(text, "certificate") || strings.Contains(text, "secret") {
		t.Errorf("got %s: %s", reply.Status, text)
	}
	Equal(t, "requests to the origin", campus.Origin.Requests(), 0)
}

func TestBrowserThatRefusesTheCAGetsANotice(t *testing.T) {
	client := Alone(t).Client("client")
	client.Viewer.Transport.TLSClientConfig.RootCAs = x509.NewCertPool()
	if _, err := client.Viewer.Do(t.Context(), http.MethodGet, site, nil); err == nil {
		t.Fatal("an empty trust store accepted the certificate")
	}
	Eventually(t, "the notice", func() bool { return strings.Contains(fmt.Sprint(client.Status(t.Context()).Notices), "/ca.pem") })
}

func TestPACSendsOnlyListedHostsAndFallsBack(t *testing.T) {
	client := Alone(t).Client("client")
	own := func(path string) string {
		response, err := new(http.Transport).RoundTrip(&http.Request{URL: &url.URL{Scheme: "http", Host: client.Address, Path: path}, Header: http.Header{}, Close: true})
		Check(t, err)
		defer response.Body.Close()
		text, _ := io.ReadAll(response.Body)
		return string(text)
	}
	if !pool([]byte(own("/ca.pem"))).Equal(client.Viewer.Transport.TLSClientConfig.RootCAs) {
		t.Error("/ca.pem is not the CA")
	}
	got := Run(t, "node", "-e", own("/proxy.pac")+`
		function dnsDomainIs(host, domain) { return host.endsWith(domain) }
		for (const host of ["WWW.youtube.com", "rr1.googlevideo.com", "lectures.test", "accounts.google.com", "evilgooglevideo.com"]) console.log(FindProxyForURL("", host))`)
	Equal(t, "the PAC's answers", got, strings.Repeat("PROXY "+client.Address+"; DIRECT\n", 3)+"DIRECT\nDIRECT\n")
}
