package platforms

import (
	"bytes"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/test/labtest"
)

// Site is a running mock with one lecture, on an Origin of its own. Viewers are numbered from 1.
type Site struct {
	Platform
	Origin *lab.Origin
	// CAFile is the root certificate of the Origin's TLS.
	CAFile string

	t       testing.TB
	lecture lecture
	secret  string

	// A platform's mount sets these.
	playback func(viewer int) playback
	address  func(viewer, piece int) string
	cookies  func(viewer int) []*http.Cookie // nil if it sets none
	// mediaLacksCookies says that the media is outside the cookies' domain.
	mediaLacksCookies bool

	mu      sync.Mutex
	grants  map[grant]int
	refused map[int]bool
}

// Start runs a mock until the test ends.
func Start(t testing.TB, p Platform) *Site {
	t.Helper()
	dir := t.TempDir()
	origin, err := lab.StartOrigin(dir, slices.Concat(p.Hosts, p.redirects, []string{p.pageHost})...)
	labtest.Check(t, err)
	t.Cleanup(origin.Close)
	s := &Site{
		Platform: p, Origin: origin, CAFile: filepath.Join(dir, "ca.pem"),
		t: t, secret: newSecret(), grants: map[grant]int{}, refused: map[int]bool{},
	}
	p.mount(s)
	origin.Mux.HandleFunc("GET "+p.pageHost+"/watch", s.servePage)
	return s
}

// Connect is the change for a client that reaches the mock and nothing else.
func (s *Site) Connect(c *configs.Client) {
	c.ConnectTo = s.Origin.ConnectTo()
	c.UpstreamCA = s.CAFile
}

// List is Connect for a client that also lists the mock's Hosts. It sets no rule.
func (s *Site) List(c *configs.Client) {
	s.Connect(c)
	c.CacheHost = append(c.CacheHost, s.Hosts...)
}

// Configure is List for a client that also has the mock's Rules.
func (s *Site) Configure(c *configs.Client) {
	s.List(c)
	c.Rules = append(c.Rules, s.Rules...)
}

// Sent counts the body bytes that the mock has sent, its pages and manifests included.
func (s *Site) Sent() int64 { return s.Origin.Sent() }

// Size is the length of all the lecture's media.
func (s *Site) Size() int64 { return int64(len(s.lecture.data)) }

// Page returns the URL of a page that signs a viewer in and plays the lecture.
// Its window.played is a promise of true, which a failed request rejects.
func (s *Site) Page(viewer int) string {
	return fmt.Sprintf("https://%s/watch?viewer=%d", s.pageHost, viewer)
}

// Browser starts a Chromium that reaches the mock directly, and nothing else.
func (s *Site) Browser(extra ...chromedp.ExecAllocatorOption) *labtest.Browser {
	s.t.Helper()
	direct := []chromedp.ExecAllocatorOption{
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * "+s.Origin.TLSAddress),
	}
	return labtest.StartBrowser(s.t, s.CAFile, append(direct, extra...)...)
}

// Media is one request for media, after any redirects, as a viewer's player sends it.
type Media struct {
	URL string
	// Header has the viewer's cookies and key, and the Range if there is one.
	Header http.Header
	// Content is the body of the answer, which starts at Offset in the file.
	Content lab.Content
	Offset  int64
}

// Media returns a viewer's requests for the whole lecture, in order.
func (s *Site) Media(viewer int) (all []Media) {
	plan := s.playback(viewer)
	for i, piece := range s.lecture.pieces {
		m := Media{URL: s.address(viewer, i), Header: s.headers(viewer, plan), Content: bytes.NewReader(s.lecture.piece(i))}
		if s.lecture.ranged {
			m.Offset = int64(piece.start)
			m.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", piece.start, piece.end-1))
		}
		if s.cookies != nil && !s.mediaLacksCookies {
			for _, cookie := range s.cookies(viewer) {
				(&http.Request{Header: m.Header}).AddCookie(cookie)
			}
		}
		all = append(all, m)
	}
	return all
}
