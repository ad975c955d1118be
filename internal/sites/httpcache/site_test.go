package httpcache_test

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"net"
	"net/http"
	"path"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

const (
	kib     = 1 << 10
	mib     = 1 << 20
	siteURL = "https://" + lab.SiteHost
	// segmentSize is more than a chunk, and a multiple of nothing.
	segmentSize = 300*kib + 7
)

// site counts what the origin's handlers are asked, and what they send.
type site struct {
	*Campus
	mu       sync.Mutex
	requests []string // "METHOD URI RANGE"
	sent     map[string]int64
}

func newSite(campus *Campus) *site { return &site{Campus: campus, sent: map[string]int64{}} }

func (s *site) handle(pattern string, handler http.HandlerFunc) {
	s.Origin.Mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		s.mu.Lock()
		s.requests = append(s.requests, strings.TrimSpace(r.Method+" "+r.URL.RequestURI()+" "+r.Header.Get("Range")))
		s.mu.Unlock()
		handler(&countingWriter{w, s, path.Ext(r.URL.Path)}, r)
	})
}

type countingWriter struct {
	http.ResponseWriter
	site      *site
	extension string
}

func (w *countingWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *countingWriter) Write(p []byte) (int, error) {
	w.site.mu.Lock()
	w.site.sent[w.extension] += int64(len(p))
	w.site.mu.Unlock()
	return w.ResponseWriter.Write(p)
}

// mediaSent returns the bytes of audio and video sent so far.
func (s *site) mediaSent() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.sent[".ts"] + s.sent[".m4s"] + s.sent[".mp4"]
}

// asked returns the requests so far that contain part.
func (s *site) asked(part string) []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.requests), func(request string) bool { return !strings.Contains(request, part) })
}

func (s *site) text(pattern, body string) {
	s.handle(pattern, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, body) })
}

// segment returns the file that serveSegment gives at a URL. Its bytes depend on its name alone.
func segment(url string) File {
	name, _, _ := strings.Cut(path.Base(url), "?")
	return File{URL: url, Content: lab.Noise(uint64(crc32.ChecksumIEEE([]byte(name))), segmentSize)}
}

func serveSegment(w http.ResponseWriter, r *http.Request) {
	lab.File(segment(r.URL.Path).Content, "v1")(w, r)
}

// playlist lists NAME0.ts and so on.
func playlist(name string, first, end int) string {
	text := fmt.Sprintf("#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MEDIA-SEQUENCE:%d\n", first)
	for i := first; i < end; i++ {
		text += fmt.Sprintf("#EXTINF:2,\n%s%d.ts\n", name, i)
	}
	return text
}

// lecture publishes a stream of two qualities and separate sound, each of n segments.
func (s *site) lecture(n int) (master string) {
	s.text("/talk/master.m3u8", `#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",URI="sound.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=1,RESOLUTION=640x360,AUDIO="a"
low.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=2,RESOLUTION=1280x720,AUDIO="a"
high.m3u8
`)
	for _, track := range []string{"sound", "low", "high"} {
		s.text("/talk/"+track+".m3u8", playlist(track, 0, n)+"#EXT-X-ENDLIST\n")
	}
	s.handle("/talk/", serveSegment)
	return siteURL + "/talk/master.m3u8"
}

func withRules(rules ...configs.HostRule) func(*configs.Client) {
	return func(c *configs.Client) { c.Rules = rules }
}

// noSpares keeps a gateway from counting as a holding itself.
func noSpares(c *configs.Client) { c.NoSpares = true }

// device returns the client as another device sees it, from its own loopback address.
func device(t *testing.T, gateway *Client, lastOctet byte) *Client {
	other := *gateway
	other.Viewer = NewViewer(t, gateway.Address, gateway.Dir)
	other.Viewer.Transport.DialContext = (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, lastOctet)}}).DialContext
	return &other
}

func isWhole(reply Reply, content lab.Content) bool {
	return reply.Err == nil && reply.StatusCode == http.StatusOK && lab.Compare(bytes.NewReader(reply.Bytes), content) == nil
}

func wantStatus(t *testing.T, reply Reply, part string) {
	t.Helper()
	if got := reply.Header.Get("Cache-Status"); !strings.Contains(got, part) {
		t.Errorf("%s: Cache-Status is %q, want %q in it", reply.Request.URL, got, part)
	}
}
