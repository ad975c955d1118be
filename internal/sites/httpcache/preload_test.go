package httpcache_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/media/manifest"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/preload"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func runPreload(t *testing.T, client *Client, address string, order preload.Request) (preload.Progress, error) {
	t.Helper()
	var err error
	order.URL, err = url.Parse(address)
	Check(t, err)
	var reported int64
	return preload.Run(t.Context(), client.Cache, order, func(p preload.Progress) {
		if p.Bytes < reported {
			t.Errorf("progress went back from %d to %d", reported, p.Bytes)
		}
		reported = p.Bytes
	})
}

func TestPreloadStoresTheChosenQualityForTheClass(t *testing.T) {
	t.Parallel()
	const size = 2 * 5 * segmentSize
	site := newSite(New(t))
	master, teacher, student := site.lecture(5), site.Client("teacher"), site.Client("student")
	site.handle("/short-link", http.RedirectHandler(master, http.StatusFound).ServeHTTP)

	done, err := runPreload(t, teacher, siteURL+"/short-link", preload.Request{Quality: 480})

	Check(t, err)
	Equal(t, "the result", done, preload.Progress{
		Video: teacher.Store.Videos()[0].ID, Title: "talk/master.m3u8", Bytes: size, Total: size, Segments: 10, SegmentsDone: 10, FromOrigin: size, Shared: true,
	})
	Equal(t, "requests for the other quality", len(site.asked("high")), 0)
	Equal(t, "playing it here", teacher.Measure(func() { teacher.Download(segment(siteURL + "/talk/low3.ts")) }), Served{Disk: segmentSize})
	site.Announced(1)
	done, err = runPreload(t, student, master, preload.Request{Quality: manifest.Best})
	Check(t, err)
	Equal(t, "the sound from a peer, and the other picture from the origin", [2]int64{done.FromPeers, done.FromOrigin}, [2]int64{size / 2, size / 2})
}

func TestPinnedVideoOutlastsOthersAndOneThatCannotFitSaysSo(t *testing.T) {
	t.Parallel()
	campus := Alone(t)
	client := campus.Client("small", func(c *configs.Client) { c.MaxSize = 3 * mib })
	lecture := campus.Publish("lecture.mp4", mib)
	_, err := runPreload(t, client, lecture.URL, preload.Request{Pin: true})
	Check(t, err)

	for i := range 4 {
		client.Download(campus.Publish(fmt.Sprint(i, ".mp4"), mib))
	}
	_, err = runPreload(t, client, newSite(campus).lecture(8), preload.Request{Pin: true})

	Equal(t, fmt.Sprint(err, " is for lack of room"), errors.Is(err, cachestore.ErrFull), true)
	Equal(t, "the pinned lecture", client.Download(lecture), Served{Disk: mib})
	for _, video := range client.Store.Videos() {
		Equal(t, video.Title+" is pinned", video.Pinned, video.Title == "lecture.mp4")
	}
}

func TestRateLimitHoldsAtTheOrigin(t *testing.T) {
	Long(t)
	t.Parallel()
	const size, rate = mib, mib
	site := newSite(Alone(t))
	client, start := site.Client("viewer"), time.Now()
	site.handle("/film.mp4", func(w http.ResponseWriter, r *http.Request) {
		// A slow machine only makes this easier to meet.
		if sent, allowed := site.mediaSent(), int64(time.Since(start).Seconds()*rate)+64*kib; sent > allowed {
			t.Errorf("the origin had sent %d bytes when %d were allowed", sent, allowed)
		}
		lab.File(lab.Noise(1, size), "v1")(w, r)
	})

	done, err := runPreload(t, client, siteURL+"/film.mp4", preload.Request{Rate: rate})

	Check(t, err)
	Equal(t, "bytes, total and requests", [3]int64{done.Bytes, done.Total, int64(len(site.asked("")))}, [3]int64{size, size, 4})
}

func TestPreloadNamesWhatIsWrong(t *testing.T) {
	t.Parallel()
	site := newSite(Alone(t))
	site.text("/page", "<!doctype html>")
	site.text("/live.m3u8", playlist("s", 0, 3))
	site.text("/holed.m3u8", playlist("missing", 0, 1)+"#EXT-X-ENDLIST")
	site.text("/broken.m3u8", "#EXTM3U\n#EXT-X-BYTERANGE:?")
	site.text("/outside.m3u8", playlist("https://other.test/", 0, 1)+"#EXT-X-ENDLIST")
	site.handle("/circle", http.RedirectHandler("/circle", http.StatusFound).ServeHTTP)
	site.handle("/private.mp4", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "private")
		serveSegment(w, r)
	})
	client := site.Client("viewer")
	for path, want := range map[string]string{
		"/page": `"text/html", not audio`, "/live.m3u8": "is live", "/holed.m3u8": "segment 1 of 1: the answer was 404", "/broken.m3u8": "line 2",
		"/outside.m3u8": "--cache-host other.test", "/circle": "redirects more than", "/private.mp4": "marks it private",
	} {
		if _, err := runPreload(t, client, siteURL+path, preload.Request{}); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q in it", path, err, want)
		}
	}
	Equal(t, "videos", len(client.Store.Videos()), 0)
}
