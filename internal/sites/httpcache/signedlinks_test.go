package httpcache_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

var tokenRule = withRules(configs.HostRule{Host: lab.SiteHost, TokenQuery: []string{"token"}})

// onlyOnce refuses a URL that it has answered before.
func onlyOnce(handler http.HandlerFunc) http.HandlerFunc {
	var spent sync.Map
	return func(w http.ResponseWriter, r *http.Request) {
		if _, again := spent.LoadOrStore(r.URL.RequestURI(), true); again {
			http.Error(w, "spent", http.StatusForbidden)
			return
		}
		handler(w, r)
	}
}

func TestLinkThatWorksOnceGivesTheWholeFile(t *testing.T) {
	Long(t)
	t.Parallel()
	const size = 6 * mib
	for held, firstRequest := range map[string]string{"0-1048575": "", "3000000-4000000": "", "0-": " bytes=0-1023"} {
		site, content := newSite(New(t)), lab.Noise(1, size)
		site.handle("/v.mp4", onlyOnce(lab.File(content, "v1")))
		holder := site.Client("holder", tokenRule)
		holder.Get(siteURL+"/v.mp4?token=first", "Range", "bytes="+held)
		site.Announced(1)
		site.Client("viewer", tokenRule).Download(File{URL: siteURL + "/v.mp4?token=second", Content: content})
		Equal(t, "the first request with "+held+" held", site.asked("token=second")[0], "GET /v.mp4?token=second"+firstRequest)
		holder.Download(File{URL: siteURL + "/v.mp4?token=again", Content: content})
	}
}

func TestLinkThatExpiresDuringADownloadGivesTheWholeFile(t *testing.T) {
	Long(t)
	t.Parallel()
	const size = 24 * mib
	site, content := newSite(New(t)), lab.Noise(1, size)
	var expired atomic.Bool
	site.handle("/v.mp4", func(w http.ResponseWriter, r *http.Request) {
		if expired.Load() {
			http.Error(w, "expired", http.StatusGone)
			return
		}
		lab.File(content, "v1")(w, r)
	})
	holder, file := site.Client("holder"), File{URL: siteURL + "/v.mp4?expires=soon", Content: content}
	holder.Get(file.URL, "Range", fmt.Sprint("bytes=0-", size-mib-1))
	site.Announced(1)
	for _, client := range []*Client{site.Client("viewer"), holder} {
		expired.Store(false)
		body, hangUp := begin(t, client, file)
		expired.Store(true)
		Check(t, lab.Compare(body, content))
		hangUp()
	}
}

func TestLinkThatExpiresGivesTheWholeFileThoughThePeerHasAnother(t *testing.T) {
	Long(t)
	t.Parallel()
	const size = 24 * mib
	site := newSite(New(t))
	var expired atomic.Bool
	site.handle("/v.mp4", func(w http.ResponseWriter, r *http.Request) {
		if expired.Load() {
			http.Error(w, "expired", http.StatusGone)
			return
		}
		lab.File(lab.Noise(uint64(len(r.FormValue("part"))), size), "v1")(w, r)
	})
	holder := site.Client("holder", tooWide)
	holder.Download(File{URL: siteURL + "/v.mp4", Content: lab.Noise(0, size)})
	holder.Get(siteURL + "/v.mp4?token=a") // a signed link, for which the holder says what it has
	site.Announced(1)
	file := File{URL: siteURL + "/v.mp4?part=other", Content: lab.Noise(5, size)}
	body, hangUp := begin(t, site.Client("viewer", tooWide), file)
	defer hangUp()
	expired.Store(true)
	Check(t, lab.Compare(body, file.Content))
}

// signedLecture gives each viewer a playlist with tokens of their own.
func (s *site) signedLecture(segments http.HandlerFunc) (watch func(client *Client, token string) Served) {
	s.handle("/a.m3u8", func(w http.ResponseWriter, r *http.Request) {
		io.WriteString(w, strings.ReplaceAll(playlist("s", 0, 6), ".ts", ".ts?"+r.URL.RawQuery)+"#EXT-X-ENDLIST\n")
	})
	s.handle("/", segments)
	return func(client *Client, token string) Served {
		client.Get(siteURL + "/a.m3u8?token=" + token)
		return client.Measure(func() {
			for i := range 6 {
				client.Download(segment(fmt.Sprintf("%s/s%d.ts?token=%s", siteURL, i, token)))
				time.Sleep(20 * time.Millisecond) // room to fetch ahead
			}
		})
	}
}

func TestFetchingAheadSpendsNoLink(t *testing.T) {
	Long(t)
	t.Parallel()
	site := newSite(New(t))
	watch := site.signedLecture(onlyOnce(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-cache") // so the player's own request must reach the origin
		serveSegment(w, r)
	}))
	watch(site.Gateway("first", tokenRule, noSpares), "a")
	site.Announced(1)
	Equal(t, "the second viewer", watch(site.Client("second", tokenRule), "b"), Served{Peer: 6 * segmentSize})
	Equal(t, "their requests for segments", len(site.asked(".ts?token=b")), 6)
}

func TestPeersAreLeftAloneOnceAnAuditShowsThatLinksWorkOnce(t *testing.T) {
	Long(t)
	t.Parallel()
	site := newSite(New(t))
	watch := site.signedLecture(onlyOnce(serveSegment))
	watch(site.Client("first", tokenRule), "a")
	site.Announced(1)
	if served := watch(site.Client("second", tokenRule), "b"); served.Origin == 0 {
		t.Errorf("bytes that cannot be audited kept coming from a peer: %+v", served)
	}
}

func TestLinksThatProveReusableAreProbedWhereNoPeerCanSayWhatItHolds(t *testing.T) {
	t.Parallel()
	site := newSite(New(t))
	site.handle("/", serveSegment)
	first, second := site.Client("first", tokenRule), site.Client("second", tokenRule)
	// With no token in the holder's own links it keeps no note by resource, like an earlier release.
	for i := range 2 {
		first.Download(segment(fmt.Sprintf("%s/%d.ts", siteURL, i)))
	}
	site.Announced(2)
	second.Viewer.Header.Set("Sec-Fetch-Dest", "video")
	Equal(t, "the first segment", second.Download(segment(siteURL+"/0.ts?token=b")), Served{Peer: segmentSize})
	Equal(t, "its first request", site.asked("token=b")[0], "GET /0.ts?token=b")
	tries := 0
	Eventually(t, "a probe", func() bool {
		tries++
		url := fmt.Sprint("/1.ts?token=c", tries)
		second.Store.Remove(second.Store.Videos()[0].ID)
		second.Download(segment(siteURL + url))
		return site.asked(url)[0] == fmt.Sprint("GET ", url, " bytes=0-", fetch.SampleSize-1)
	})
}

func TestRedirectThatAnswersAProbeIsTheViewersAnswer(t *testing.T) {
	t.Parallel()
	site := newSite(New(t))
	site.handle("/1.ts", onlyOnce(func(w http.ResponseWriter, r *http.Request) {
		if r.FormValue("token") == "far" {
			http.Redirect(w, r, "https://far.test/1.ts", http.StatusFound)
			return
		}
		serveSegment(w, r)
	}))
	site.Client("first", tokenRule).Download(segment(siteURL + "/1.ts?token=near"))
	site.Announced(1)
	Equal(t, "the status", site.Client("second", tokenRule).Get(siteURL+"/1.ts?token=far").StatusCode, http.StatusFound)
	Equal(t, "requests", fmt.Sprint(site.asked("far")), "[GET /1.ts?token=far bytes=0-1023]")
}
