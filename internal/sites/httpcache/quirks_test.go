package httpcache_test

import (
	"bytes"
	"compress/gzip"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// quirk is something that a real server has been seen to do.
type quirk string

const (
	partAs200      quirk = "part-as-200"
	ignoresRanges  quirk = "ignores-ranges"
	shortensRanges quirk = "shortens-ranges"
	unquotedETag   quirk = "unquoted-etag"
	etagPerServer  quirk = "etag-per-server"
	weakETag       quirk = "weak-etag"
	noETag         quirk = "no-etag"
	signed         quirk = "signed"
	singleUse      quirk = "single-use"
	expiring       quirk = "expiring"
	wideRule       quirk = "wide-rule"
	plainHTTP      quirk = "plain-http"
	sloppyHeader   quirk = "sloppy-header"
	unverifiable   quirk = "unverifiable"
	chunked        quirk = "chunked"
	setsCookie     quirk = "sets-cookie"
	redirects      quirk = "redirects"
	compresses     quirk = "compresses"
	noCache        quirk = "no-cache"
	uploadedLate   quirk = "uploaded-late"
	noExtension    quirk = "no-extension"
)

// A server has at most one quirk of each group. An empty one makes having none likelier.
var quirkGroups = [][]quirk{
	{"", "", partAs200, ignoresRanges, shortensRanges}, {"", "", unquotedETag, etagPerServer, etagPerServer, weakETag, noETag},
	{"", signed, singleUse, singleUse, expiring}, {"", "", "", wideRule}, {"", "", "", plainHTTP, plainHTTP, sloppyHeader, sloppyHeader, unverifiable},
	{"", "", "", "", "", "", "", chunked, compresses}, {"", "", setsCookie}, {"", "", "", redirects}, {"", "", noCache}, {"", "", "", uploadedLate},
	{"", "", "", noExtension},
}

// quirkyHost serves one file. It shares no code with the product.
type quirkyHost struct {
	name   string
	quirks []quirk
	size   int64

	uploaded     atomic.Bool
	links, turns atomic.Int64
	dead         sync.Map // tokens
}

func randomQuirks(random *rand.Rand) (quirks []quirk) {
	for _, group := range quirkGroups {
		if q := group[random.IntN(len(group))]; q != "" {
			quirks = append(quirks, q)
		}
	}
	return quirks
}

func (h *quirkyHost) has(oneOf ...quirk) bool {
	return slices.ContainsFunc(oneOf, func(q quirk) bool { return slices.Contains(h.quirks, q) })
}

func (h *quirkyHost) content(slice int) *io.SectionReader {
	if !h.has(wideRule) {
		slice = 0
	}
	return lab.Noise(uint64(slice), h.size)
}

// newLink returns a URL as a page would hand it out, and its token.
func (h *quirkyHost) newLink(slice int) (url, token string) {
	var query []string
	if h.has(wideRule) {
		query = append(query, fmt.Sprint("slice=", slice))
	}
	if token = fmt.Sprint(h.links.Add(1)); h.has(signed, singleUse, expiring) {
		query = append(query, "token="+token)
	}
	scheme, file := "https", "/lecture.mp4"
	if h.has(plainHTTP, sloppyHeader) {
		scheme = "http"
	}
	if h.has(noExtension) {
		file = "/lecture"
	}
	return strings.TrimSuffix(scheme+"://"+h.name+file+"?"+strings.Join(query, "&"), "?"), token
}

func (h *quirkyHost) etag(turn int64) string {
	switch {
	case h.has(unquotedETag):
		return "abc-1"
	case h.has(etagPerServer):
		return fmt.Sprintf(`"server-%d"`, turn%3)
	case h.has(weakETag):
		return `W/"a"`
	case h.has(noETag):
		return ""
	}
	return `"a"`
}

func (h *quirkyHost) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	lastYear, token := time.Date(2025, time.March, 1, 0, 0, 0, 0, time.UTC), r.FormValue("token")
	_, dead := h.dead.Load(token)
	if h.has(singleUse) {
		_, dead = h.dead.LoadOrStore(token, true)
	}
	switch {
	case dead:
		http.Error(w, "this link is no longer valid", http.StatusForbidden)
		return
	case h.has(uploadedLate) && !h.uploaded.Load():
		w.Header().Set("Last-Modified", lastYear.Format(http.TimeFormat))
		w.WriteHeader(http.StatusNotFound)
		return
	case h.has(redirects) && !strings.HasPrefix(r.URL.Path, "/edge/"):
		slice, _ := strconv.Atoi(r.FormValue("slice"))
		link, _ := h.newLink(slice)
		http.Redirect(w, r, strings.Replace(link, h.name, h.name+"/edge", 1), http.StatusFound)
		return
	}
	slice, _ := strconv.Atoi(r.FormValue("slice"))
	h.describe(w.Header(), r)
	if h.has(compresses) && r.Header.Get("Via")+r.Header.Get("Range") == "" && r.Header.Get("Accept-Encoding") == "gzip" {
		w.Header().Set("Content-Encoding", "gzip")
		packed, _ := gzip.NewWriterLevel(w, gzip.NoCompression)
		io.Copy(packed, h.content(slice))
		packed.Close()
		return
	}
	var first, last int64
	if n, _ := fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-%d", &first, &last); h.has(shortensRanges) && n > 0 && first >= 0 && (n == 1 || last-first > mib) {
		r.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", first, first+mib))
	}
	if h.has(ignoresRanges) {
		r.Header.Del("Range")
	}
	if h.has(unquotedETag) && r.Header.Get("If-Range") == h.etag(0) {
		r.Header.Del("If-Range")
	}
	http.ServeContent(&quirkyWriter{w, h}, r, "", lastYear, h.content(slice))
}

func (h *quirkyHost) describe(header http.Header, r *http.Request) {
	header.Set("Content-Type", "video/mp4")
	header.Set("Cache-Control", map[bool]string{false: "public, max-age=600", true: "no-cache"}[h.has(noCache)])
	if tag := h.etag(h.turns.Add(1)); tag != "" {
		header.Set("Etag", tag)
	}
	if h.has(setsCookie) {
		header.Set("Set-Cookie", "for="+r.Header.Get("Person"))
	}
	if h.has(compresses) {
		header.Set("Vary", "Accept-Encoding")
	}
	if h.has(sloppyHeader) {
		header.Set("Sloppy", "line")
	}
}

type quirkyWriter struct {
	http.ResponseWriter
	host *quirkyHost
}

func (w *quirkyWriter) WriteHeader(status int) {
	if status == http.StatusPartialContent && w.host.has(partAs200) {
		status = http.StatusOK
	}
	if w.host.has(chunked) {
		w.Header().Del("Content-Length")
	}
	w.ResponseWriter.WriteHeader(status)
}

// sloppyListener takes the colon out of one header line.
type sloppyListener struct{ net.Listener }

type sloppyConn struct{ net.Conn }

func (l sloppyListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return sloppyConn{conn}, err
}

func (c sloppyConn) Write(p []byte) (int, error) {
	if bytes.HasPrefix(p, []byte("HTTP/")) {
		p = bytes.Replace(p, []byte("Sloppy:"), []byte("Sloppy "), 1)
	}
	return c.Conn.Write(p)
}

// serveBeside serves the origin's routes on a port of their own.
func serveBeside(t *testing.T, origin *lab.Origin, wrap func(net.Listener) net.Listener) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Check(t, err)
	server := &http.Server{Handler: origin.Mux, ErrorLog: log.New(io.Discard, "", 0)}
	go server.Serve(wrap(listener))
	t.Cleanup(func() { server.Close() })
	return listener.Addr().String()
}

// serveUnverifiable serves the origin's routes under a root that only the browser will be given.
func serveUnverifiable(t *testing.T, origin *lab.Origin) (address string, root []byte) {
	ca, err := certs.NewMachine(t.TempDir(), []string{"*.test"})
	Check(t, err)
	config := &tls.Config{GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) { return ca.Leaf(hello.ServerName) }}
	return serveBeside(t, origin, func(l net.Listener) net.Listener { return tls.NewListener(l, config) }), ca.PEM()
}
