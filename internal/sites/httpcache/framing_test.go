package httpcache_test

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// line is one HTTP/1.1 connection to the listed host, through CONNECT.
type line struct {
	net.Conn
	from *bufio.Reader
	t    *testing.T
}

func connect(t *testing.T, client *Client) *line {
	conn, err := net.Dial("tcp", client.Address)
	Check(t, err)
	t.Cleanup(func() { conn.Close() })
	conn.SetDeadline(time.Now().Add(time.Minute))
	l := &line{conn, bufio.NewReader(conn), t}
	Equal(t, "CONNECT", l.ask(http.MethodConnect, lab.SiteHost+":443", "").StatusCode, 200)
	l.Conn = tls.Client(conn, &tls.Config{ServerName: lab.SiteHost, RootCAs: client.Viewer.Transport.TLSClientConfig.RootCAs})
	l.from = bufio.NewReader(l.Conn)
	return l
}

func (l *line) ask(method, target, header string) *http.Response {
	fmt.Fprintf(l, "%s %s HTTP/1.1\r\nHost: %s\r\n%s\r\n", method, target, lab.SiteHost, header)
	return l.next(method)
}

func (l *line) next(method string) *http.Response {
	response, err := http.ReadResponse(l.from, &http.Request{Method: method})
	Check(l.t, err)
	return response
}

func TestAnswersOfAnHTTP2OriginAreFramedRightlyForHTTP1(t *testing.T) {
	t.Parallel()
	site := newSite(Alone(t))
	site.handle("/", func(w http.ResponseWriter, r *http.Request) {
		Equal(t, "the origin's protocol", r.Proto, "HTTP/2.0")
		if r.URL.Path == "/hinted" {
			w.Header().Set("Link", "</a.css>; rel=preload")
			w.WriteHeader(http.StatusEarlyHints)
			w.Header().Del("Link")
		}
		w.Header().Set("Cache-Control", "max-age=600")
		w.Header().Set("Alt-Svc", `h3=":443"`)
		w.Header().Set("Etag", `"a"`)
		switch {
		case r.URL.Path == "/empty":
			w.WriteHeader(http.StatusNoContent)
		case r.Header.Get("If-None-Match") != "":
			w.WriteHeader(http.StatusNotModified)
		default:
			http.NewResponseController(w).Flush() // so that no length is stated
			io.WriteString(w, "body")
		}
	})
	l := connect(t, site.Client("viewer"))
	want := func(response *http.Response, answer string) {
		t.Helper()
		body, err := io.ReadAll(response.Body)
		got := fmt.Sprintf("%d %v %q %v %v", response.StatusCode, response.TransferEncoding, body, append(response.Header["Alt-Svc"], response.Header["Link"]...), err)
		Equal(t, response.Header.Get("Cache-Status"), got, answer+" <nil>")
	}

	for _, framing := range []string{"[chunked]", "[]"} { // misses, then hits
		want(l.ask("GET", "/empty", ""), `204 [] "" []`)
		want(l.ask("GET", "/page", "If-None-Match: \"a\"\r\n"), `304 [] "" []`)
		want(l.ask("HEAD", "/page", ""), `200 [] "" []`)
		want(l.ask("GET", "/page", ""), "200 "+framing+` "body" []`)
	}
	want(l.ask("GET", "/hinted", ""), `103 [] "" [</a.css>; rel=preload]`)
	want(l.next("GET"), `200 [chunked] "body" []`)
	want(l.ask("GET", "/hinted", ""), `200 [] "body" []`)
	Equal(t, "requests to the origin", len(site.asked("")), 5)
}

func TestHostWithALongNameIsCached(t *testing.T) {
	t.Parallel()
	site, host := newSite(Alone(t)), strings.Repeat("a", 40)+"."+strings.Repeat("b", 34)+".test"
	site.handle("/", serveSegment)
	client := site.Client("viewer", func(c *configs.Client) { c.CacheHost = []string{host} })
	Equal(t, "the miss", client.Download(segment("https://"+host+"/1.ts")), Served{Origin: segmentSize})
}

func TestEachPageGetsItsOwnCORSHeadersWithSharedBytes(t *testing.T) {
	t.Parallel()
	site := newSite(New(t))
	site.handle("/1.ts", func(w http.ResponseWriter, r *http.Request) {
		if page := r.Header.Get("Origin"); page != "" { // as object stores do: no Vary on the plain answer
			w.Header().Set("Access-Control-Allow-Origin", page)
			w.Header().Set("Vary", "Origin")
		}
		serveSegment(w, r)
	})
	first, second := site.Client("first"), site.Client("second")
	first.Download(segment(siteURL + "/1.ts"))
	site.Announced(1)
	for _, client := range []*Client{first, second} {
		for _, page := range []string{"https://a.test", "https://b.test", "https://a.test"} {
			Equal(t, "the page that is allowed", client.Get(siteURL+"/1.ts", "Origin", page).Header.Get("Access-Control-Allow-Origin"), page)
		}
	}
	Settles(t, "bytes from the origin", func() int64 { return site.mediaSent() - second.AuditBytes() }, segmentSize+4*fetch.SampleSize)
}
