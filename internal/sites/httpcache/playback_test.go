package httpcache_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestStreamIsOneVideoAndItsNextSegmentsComeAheadFromPeers(t *testing.T) {
	t.Parallel()
	site := newSite(New(t))
	master, first, second := site.lecture(8), site.Client("first"), site.Client("second")
	open := func(client *Client) {
		for _, url := range []string{master, siteURL + "/talk/low.m3u8", siteURL + "/talk/sound.m3u8"} {
			client.Get(url, "Range", "bytes=0-")
		}
	}
	low := func(i int) File { return segment(fmt.Sprintf("%s/talk/low%d.ts", siteURL, i)) }
	open(first)
	for i := range 6 {
		first.Download(low(i))
	}
	first.Download(segment(siteURL + "/talk/sound0.ts"))
	videos := first.Store.Videos()
	Equal(t, "the library", fmt.Sprint(len(videos), " ", videos[0].Title), "1 talk/master.m3u8")
	Equal(t, "requests for segments by a lone viewer", len(site.asked(".ts")), 7)
	site.Announced(1)

	open(second)
	Equal(t, "the first segment", second.Download(low(0)), Served{Peer: segmentSize})
	Eventually(t, "three segments to be fetched ahead", func() bool { return second.Store.Videos()[0].Bytes == 4*segmentSize })

	for i := 1; i < 6; i++ {
		Equal(t, "a later segment", second.Download(low(i)), Served{Peer: segmentSize})
	}
	Equal(t, "one that is played again", second.Download(low(1)), Served{Disk: segmentSize})
	Eventually(t, "fetching ahead to have cost the origin only samples", func() bool {
		return site.mediaSent()-second.AuditBytes()-7*segmentSize <= 30*fetch.SampleSize
	})
	campus, err := site.Master.Coordinator.Overview(t.Context())
	Check(t, err)
	Equal(t, "holdings in the directory are one for each client at most", campus.Holdings <= 2, true)
}

func TestByteRangesOfOneFileAreFetchedAhead(t *testing.T) {
	Long(t)
	t.Parallel()
	site := newSite(New(t))
	file := site.Publish("all.mp4", 10*100*kib)
	site.text("/ranges.m3u8", "#EXTM3U\n"+strings.Repeat("#EXTINF:2,\n#EXT-X-BYTERANGE:102400\nall.mp4\n", 10)+"#EXT-X-ENDLIST\n")
	first, second := site.Client("first"), site.Client("second")
	first.Get(siteURL + "/ranges.m3u8")
	first.Download(file)
	Eventually(t, "the directory to hear of the last part", func() bool {
		time.Sleep(20 * time.Millisecond) // under the limit on look-ups
		last := coordinator.Part{Rendition: file.URL, Position: 3}
		found, _ := second.Member.Find(t.Context(), coordinator.Query{VideoID: first.Store.Videos()[0].ID, Part: last})
		return len(found.Holders) > 0
	})

	second.Get(siteURL + "/ranges.m3u8")
	wantStatus(t, second.Get(file.URL, "Range", "bytes=512000-614399"), "detail=peer")

	// A peer sends whole chunks, and those of the next three ranges reach the end of the file.
	Eventually(t, "the next ranges", func() bool { return second.Store.Videos()[0].Bytes == file.Content.Size()-256*kib })
}

func TestManifestReachesThePlayerByteForByteAndIsStillRead(t *testing.T) {
	t.Parallel()
	site := newSite(Alone(t))
	site.handle("/", serveSegment)
	client := site.Client("viewer")
	for i, c := range []struct {
		name, caching, encoding, text string
		videos                        int
	}{
		{"bom.m3u8", "max-age=60", "", "\uFEFF" + strings.ReplaceAll(playlist("s", 0, 2), "\n", " \r\n") + "#UNKNOWN:1\r\n#EXT-X-ENDLIST", 1},
		{"zipped.m3u8", "no-store", "gzip", playlist("s", 0, 2), 1},
		{"play.cgi", "private", "", playlist("s", 0, 2), 1},
		{"broken.m3u8", "max-age=60", "", playlist("s", 0, 2) + "#EXT-X-BYTERANGE:?\n", 2},
	} {
		body := bytes.NewBufferString(c.text)
		if c.encoding != "" {
			body.Reset()
			zipper := gzip.NewWriter(body)
			fmt.Fprint(zipper, c.text)
			Check(t, zipper.Close())
		}
		folder := fmt.Sprintf("/%d/", i)
		site.handle(folder+c.name, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Cache-Control", c.caching)
			if c.encoding != "" {
				w.Header().Set("Content-Encoding", c.encoding)
			}
			w.Write(body.Bytes())
		})
		before := len(client.Store.Videos())
		for range 2 {
			Equal(t, c.name, string(client.Get(siteURL+folder+c.name).Bytes), body.String())
		}
		client.Download(segment(siteURL + folder + "s0.ts"))
		client.Download(segment(siteURL + folder + "s1.ts"))
		Equal(t, "videos for "+c.name, len(client.Store.Videos())-before, c.videos)
	}
}

func TestRedirectedPlaylistStaysInItsStream(t *testing.T) {
	t.Parallel()
	site := newSite(Alone(t))
	site.text("/master.m3u8", "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nv.m3u8\n")
	site.handle("/v.m3u8", http.RedirectHandler("/edge/7/v.m3u8", http.StatusFound).ServeHTTP)
	site.text("/edge/7/v.m3u8", playlist("s", 0, 1))
	site.handle("/edge/", serveSegment)
	client := site.Client("viewer")
	for _, path := range []string{"/master.m3u8", "/v.m3u8", "/edge/7/v.m3u8", "/edge/7/s0.ts"} {
		client.Get(siteURL + path)
	}
	Equal(t, "the title", client.Store.Videos()[0].Title, "master.m3u8")
}

func TestLiveSegmentsExpireAndLeaveTheDirectory(t *testing.T) {
	Long(t)
	t.Parallel()
	site := newSite(New(t))
	site.text("/live.m3u8", playlist("live", 0, 30))
	site.text("/recorded.m3u8", playlist("recorded", 0, 3)+"#EXT-X-ENDLIST\n")
	site.handle("/", serveSegment)
	client := site.Client("viewer")
	for _, path := range []string{"/live.m3u8", "/live0.ts", "/live1.ts", "/recorded.m3u8", "/recorded0.ts"} {
		client.Get(siteURL + path)
	}
	site.Announced(2)
	Check(t, client.Stop())
	client = site.Client("viewer")

	Check(t, client.Store.RemoveExpired(time.Now().Add(20*time.Second)))
	Equal(t, "videos within the live window", len(client.Store.Videos()), 2)
	Check(t, client.Store.RemoveExpired(time.Now().Add(91*time.Second)))

	videos := client.Store.Videos()
	Equal(t, "what is left", fmt.Sprint(len(videos), " ", videos[0].Title), "1 recorded.m3u8")
	Eventually(t, "the directory to forget the live stream", func() bool {
		campus, err := site.Master.Coordinator.Overview(t.Context())
		return err == nil && campus.Holdings == 1
	})
	Equal(t, "a segment whose playlist the restart forgot", client.Download(segment(siteURL+"/recorded0.ts")), Served{Disk: segmentSize})
}

func TestLiveDASHSegmentsAreSharedAndExpire(t *testing.T) {
	t.Parallel()
	site := newSite(New(t))
	site.text("/live.mpd", `<MPD type="dynamic" availabilityStartTime="2000-01-01T00:00:00Z" timeShiftBufferDepth="PT10S"><Period><AdaptationSet>
		<SegmentTemplate duration="2" initialization="init.mp4" media="$Number%05d$.m4s"/><Representation/></AdaptationSet></Period></MPD>`)
	site.handle("/", serveSegment)
	for i, want := range []Served{{Origin: segmentSize}, {Peer: segmentSize}} {
		client := site.Client(fmt.Sprint("viewer-", i))
		client.Get(siteURL + "/live.mpd")
		// This segment is one that the manifest will only come to list.
		for _, path := range []string{"/init.mp4", "/99999999999.m4s"} {
			Equal(t, path, client.Download(segment(siteURL+path)), want)
		}
		Equal(t, "videos", len(client.Store.Videos()), 1)
		site.Announced(i + 1)
		if i > 0 {
			Check(t, client.Store.RemoveExpired(time.Now().Add(41*time.Second)))
			Eventually(t, "the stream to go", func() bool { return len(client.Store.Videos()) == 0 })
		}
	}
}

func TestBlockingReloadAndHintedPartWaitForTheOrigin(t *testing.T) {
	t.Parallel()
	site, published := newSite(New(t)), make(chan struct{})
	const head = "#EXTM3U\n#EXT-X-TARGETDURATION:60\n#EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES\n#EXT-X-PART-INF:PART-TARGET=30\n"
	const before, after = head + `#EXT-X-PRELOAD-HINT:TYPE=PART,URI="0.0.m4s"`, head + `#EXT-X-PART:DURATION=1,URI="0.0.m4s"`
	site.handle("/ll.m3u8", func(w http.ResponseWriter, r *http.Request) {
		if w.Header().Set("Cache-Control", "max-age=60"); r.URL.Query().Has("_HLS_msn") {
			<-published
			fmt.Fprint(w, after)
		} else {
			fmt.Fprint(w, before)
		}
	})
	site.handle("/0.0.m4s", func(w http.ResponseWriter, r *http.Request) {
		<-published
		serveSegment(w, r)
	})
	clients, results := []*Client{site.Client("first"), site.Client("second")}, make(chan error)
	for _, client := range clients {
		Equal(t, "the plain playlist", string(client.Get(siteURL+"/ll.m3u8").Bytes), before)
		for _, file := range []File{{URL: siteURL + "/ll.m3u8?_HLS_msn=0&_HLS_part=0", Content: strings.NewReader(after)}, segment(siteURL + "/0.0.m4s")} {
			go func() { results <- client.Viewer.Download(t.Context(), file.URL, file.Content) }()
		}
	}
	Eventually(t, "all four requests to wait at the origin", func() bool { return len(site.asked("_HLS_msn"))+len(site.asked(".m4s")) == 4 })
	close(published)
	for range 4 {
		Check(t, <-results)
	}
	lessAudits := func() int64 { return site.mediaSent() - clients[0].AuditBytes() - clients[1].AuditBytes() }
	Settles(t, "bytes of the part from the origin", lessAudits, segmentSize+fetch.SampleSize)
	Equal(t, "the part's video", clients[1].Store.Videos()[0].Title, "ll.m3u8")
}

func TestRuleGivesMediaALifetime(t *testing.T) {
	t.Parallel()
	site, file := newSite(Alone(t)), segment(siteURL+"/bare.ts")
	site.handle("/bare.ts", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "video/mp2t")
		w.Write(Slice(file.Content, 0, segmentSize))
	})
	plain := site.Client("plain")
	ruled := site.Client("ruled", withRules(configs.HostRule{Host: lab.SiteHost, Lifetime: configs.Duration(time.Hour)}))

	Equal(t, "with no rule", plain.Download(file), Served{Pass: segmentSize})
	ruled.Download(file)
	Equal(t, "with the rule", ruled.Download(file), Served{Disk: segmentSize})
	Equal(t, "shared, with no validator", ruled.Store.Videos()[0].Shared, false)
}
