package httpcache_test

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/sites/httpcache"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestRangesAreTheOriginsAfterAFillAndARevalidation(t *testing.T) {
	t.Parallel()
	const slice = 2 * mib
	const size = 3*slice + 17
	site, content := newSite(Alone(t)), lab.Noise(1, size)
	site.handle("/film.mp4", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-cache")
		lab.File(content, "a")(w, r)
	})
	client := site.Client("viewer")
	ask := func(start, end int64, status string, header ...string) Served {
		return client.Measure(func() {
			reply := client.Get(siteURL+"/film.mp4", header...)
			wantStatus(t, reply, status)
			Equal(t, fmt.Sprint(header, " is partial"), reply.Header.Get("Content-Range") == fmt.Sprintf("bytes %d-%d/%d", start, end-1, size), end-start < size)
			Equal(t, fmt.Sprint(header, " is the origin's"), bytes.Equal(reply.Bytes, Slice(content, start, end)), true)
		})
	}

	ask(0, slice, "fwd=miss; stored", "Range", fmt.Sprint("bytes=0-", slice-1))
	Equal(t, "the second slice", ask(slice, 2*slice, "; stored", "Range", fmt.Sprintf("bytes=%d-%d", slice, 2*slice-1)), Served{Origin: slice})
	ask(0, 5242881, "fwd=stale", "Range", "bytes=0-5242880")
	ask(0, size, "fwd=stale; fwd-status=304")
	ask(3*slice+1, size, "fwd-status=304", "Range", fmt.Sprintf("bytes=%d-", 3*slice+1))
	ask(size-5, size, "fwd-status=304", "Range", "bytes=-5")
	ask(0, size, "fwd-status=304", "Range", "bytes=0-9", "If-Range", `"b"`)
	ask(0, size, "fwd-status=304", "Range", "bytes=0-9", "If-Range", `W/"a"`)
	Equal(t, "a matching condition", client.Get(siteURL+"/film.mp4", "If-None-Match", `"a"`).StatusCode, 304)
	Equal(t, "HEAD's length", client.Do(http.MethodHead, siteURL+"/film.mp4", nil).ContentLength, size)
	Equal(t, "bytes from the origin", site.mediaSent(), size)
}

// bodyKinds are the ways in which a body is stored: in parts, whole on disk, and in memory.
var bodyKinds = map[string]http.Header{
	"media":              {"Content-Type": {"video/mp4"}, "Etag": {`"a"`}},
	"media, weak ETag":   {"Content-Type": {"video/mp4"}, "Etag": {`W/"a"`}},
	"media, no ETag":     {"Content-Type": {"video/mp4"}},
	"something to print": {"Content-Type": {"application/pdf"}},
}

// eachKindOfBody serves content in each way, with and without a length. pause is called after the first 400 kB.
func eachKindOfBody(t *testing.T, content lab.Content, test func(t *testing.T, client *Client, file File, bodies *atomic.Int64, pause *atomic.Pointer[func(*http.Request)])) {
	campus := Alone(t)
	client := campus.Client("viewer")
	for name, header := range bodyKinds {
		for _, framing := range []string{"length", "chunked"} {
			var bodies atomic.Int64
			var pause atomic.Pointer[func(*http.Request)]
			path := "/" + url.PathEscape(name) + "/" + framing
			campus.Origin.Mux.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) {
				for name, values := range header {
					w.Header()[name] = values
				}
				w.Header().Set("Cache-Control", "max-age=600")
				if framing == "length" {
					w.Header().Set("Content-Length", fmt.Sprint(content.Size()))
				}
				bodies.Add(1)
				w.Write(Slice(content, 0, min(400_000, content.Size())))
				http.NewResponseController(w).Flush()
				if paused := pause.Swap(nil); paused != nil {
					(*paused)(r)
				}
				w.Write(Slice(content, min(400_000, content.Size()), content.Size()))
			})
			t.Run(name+", "+framing, func(t *testing.T) {
				test(t, client, File{URL: "http://" + lab.SiteHost + path, Content: content}, &bodies, &pause)
			})
		}
	}
}

func TestHitHasTheBytesOfTheMiss(t *testing.T) {
	t.Parallel()
	for _, size := range []int64{125_000, 1_100_000} {
		eachKindOfBody(t, lab.Noise(2, size), func(t *testing.T, client *Client, file File, bodies *atomic.Int64, _ *atomic.Pointer[func(*http.Request)]) {
			Equal(t, "the miss", client.Download(file), Served{Origin: size})
			Equal(t, "the hit", client.Download(file), Served{Disk: size})
			Equal(t, "bodies sent", bodies.Load(), 1)
		})
	}
}

func TestBodyCutByTheOriginLooksCutAndIsNotKeptAsWhole(t *testing.T) {
	t.Parallel()
	eachKindOfBody(t, lab.Noise(3, mib), func(t *testing.T, client *Client, file File, _ *atomic.Int64, pause *atomic.Pointer[func(*http.Request)]) {
		pause.Store(new(func(*http.Request) { panic(http.ErrAbortHandler) }))
		Equal(t, "the cut is seen", client.Get(file.URL).Err != nil, true)
		Equal(t, "the second fetch is whole", isWhole(client.Get(file.URL), file.Content), true)
	})
}

// begin reads the first bytes of a file, and returns the whole body.
func begin(t *testing.T, client *Client, file File) (whole io.Reader, hangUp func() error) {
	response, err := client.Viewer.Do(t.Context(), http.MethodGet, file.URL, nil)
	Check(t, err)
	head := make([]byte, 300_000)
	_, err = io.ReadFull(response.Body, head)
	Check(t, err)
	return io.MultiReader(bytes.NewReader(head), response.Body), response.Body.Close
}

func TestBodyCutByTheViewerIsNotKeptAsWhole(t *testing.T) {
	t.Parallel()
	eachKindOfBody(t, lab.Noise(4, mib), func(t *testing.T, client *Client, file File, _ *atomic.Int64, pause *atomic.Pointer[func(*http.Request)]) {
		left := make(chan struct{})
		pause.Store(new(func(r *http.Request) {
			<-r.Context().Done()
			close(left)
			panic(http.ErrAbortHandler)
		}))
		_, hangUp := begin(t, client, file)
		hangUp()
		<-left
		Equal(t, "the second fetch is whole", isWhole(client.Get(file.URL), file.Content), true)
	})
}

func TestLaterViewerReadsAlongAndOutlivesTheFirst(t *testing.T) {
	t.Parallel()
	eachKindOfBody(t, lab.Noise(5, mib), func(t *testing.T, client *Client, file File, bodies *atomic.Int64, pause *atomic.Pointer[func(*http.Request)]) {
		release := make(chan struct{})
		pause.Store(new(func(*http.Request) { <-release }))
		_, firstLeaves := begin(t, client, file)
		second, hangUp := begin(t, client, file)
		defer hangUp()
		firstLeaves()
		close(release)
		Check(t, lab.Compare(second, file.Content))
		Equal(t, "bodies sent", bodies.Load(), 1)
	})
}

func TestHerdOnAColdSegmentCostsOneRequest(t *testing.T) {
	Long(t)
	t.Parallel()
	site := newSite(Alone(t))
	site.handle("/1.ts", func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(500 * time.Millisecond)
		lab.File(lab.Noise(1, 20*kib), "a")(w, r)
	})
	client := site.Client("viewer")
	var herd sync.WaitGroup
	for range 200 {
		herd.Go(func() {
			if err := client.Viewer.Download(t.Context(), "http://"+lab.SiteHost+"/1.ts", lab.Noise(1, 20*kib)); err != nil {
				t.Error(err)
			}
		})
	}
	herd.Wait()
	Equal(t, "requests", fmt.Sprint(site.asked("")), "[GET /1.ts]")
}

func TestTokenRuleMakesOneObjectButTheOriginStillJudgesEachToken(t *testing.T) {
	t.Parallel()
	site := newSite(New(t))
	site.handle("/v/{token}/", func(w http.ResponseWriter, r *http.Request) {
		if r.PathValue("token") == "forged" {
			http.Error(w, "no", http.StatusForbidden)
			return
		}
		serveSegment(w, r)
	})
	rule := withRules(configs.HostRule{Host: lab.SiteHost, TokenPath: []string{"/v/{token}"}, TokenQuery: []string{"sig"}})
	ruled, neighbour, plain := site.Client("ruled", rule), site.Client("neighbour", rule), site.Client("plain")

	ruled.Download(segment(siteURL + "/v/A/s1.ts?sig=1"))
	site.Announced(1)
	Equal(t, "another token", ruled.Download(segment(siteURL+"/v/B/s1.ts?sig=2")), Served{Disk: segmentSize})
	Equal(t, "a neighbour's token", neighbour.Download(segment(siteURL+"/v/C/s1.ts")), Served{Peer: segmentSize})
	Equal(t, "a forged token", ruled.Get(siteURL+"/v/forged/s1.ts").StatusCode, http.StatusForbidden)
	Equal(t, "videos with the rule", len(ruled.Store.Videos()), 1)

	plain.Download(segment(siteURL + "/v/A/s1.ts"))
	Equal(t, "another token, with no rule", plain.Download(segment(siteURL+"/v/B/s1.ts")), Served{Origin: segmentSize})
	Equal(t, "videos with no rule", len(plain.Store.Videos()), 2)
}

func TestRedirectBetweenMirrorsIsNotStoredUnderTheirSharedName(t *testing.T) {
	t.Parallel()
	site := newSite(Alone(t))
	site.handle("a.test/", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "public, max-age=600")
		http.Redirect(w, r, "https://b.test"+r.URL.Path, http.StatusMovedPermanently)
	})
	site.handle("/", serveSegment)
	client := site.Client("viewer", withRules(configs.HostRule{Host: "a.test", Mirrors: []string{"b.test", "c.test"}}))

	Equal(t, "the first mirror", client.Get("https://a.test/1.ts").StatusCode, 301)
	Equal(t, "its target", client.Download(segment("https://b.test/1.ts")), Served{Origin: segmentSize})
	Equal(t, "a third mirror", client.Download(segment("https://c.test/1.ts")), Served{Disk: segmentSize})
	wantStatus(t, client.Get("https://a.test/1.ts"), "hit")
}

func TestGatewayAsksTheOriginForEachDeviceAndSetOfCredentials(t *testing.T) {
	t.Parallel()
	site, file := newSite(Alone(t)), segment(siteURL+"/1.ts")
	var closed atomic.Bool
	site.handle("/1.ts", func(w http.ResponseWriter, r *http.Request) {
		if who := r.Header.Get("Cookie"); who == "" || closed.Load() {
			http.Error(w, "sign in", http.StatusForbidden)
		} else {
			w.Header().Set("Set-Cookie", "secret-of-"+who)
			w.Header().Set("Greeting", who)
			serveSegment(w, r)
		}
	})
	gateway := site.Client("gateway")
	ann, bob, cy := device(t, gateway, 2), device(t, gateway, 3), device(t, gateway, 4)
	ann.Get(file.URL, "Cookie", "ann")

	reply := bob.Get(file.URL, "Cookie", "bob")
	wantStatus(t, reply, "hit; ttl=")
	Equal(t, "the second viewer's bytes", isWhole(reply, file.Content), true)
	Equal(t, "and headers", reply.Header.Get("Greeting")+" "+reply.Header.Get("Set-Cookie"), "bob secret-of-bob")
	Settles(t, "bytes from the origin, with its refusal of one check", site.mediaSent, int64(segmentSize+fetch.SampleSize+len("sign in\n")))
	Equal(t, "the first device, signed out", ann.Get(file.URL).StatusCode, 403)
	closed.Store(true)
	Equal(t, "the first viewer's cookie on another device", cy.Get(file.URL, "Cookie", "ann").StatusCode, 403)
	Equal(t, "a cookie in a hit", ann.Get(file.URL, "Cookie", "ann").Header.Get("Set-Cookie"), "")
}

func TestSignedInMediaIsKeptForItsViewerAlone(t *testing.T) {
	t.Parallel()
	site := newSite(New(t))
	watermarked := func(who string) lab.Content { return segment(who).Content }
	site.handle("/mine.mp4", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=600")
		lab.File(watermarked(r.Header.Get("Cookie")), "the same for all")(w, r)
	})
	gateway, neighbour := site.Client("gateway"), site.Client("neighbour")
	for _, turn := range []struct {
		client      *Client
		who, status string
	}{
		{gateway, "ann", "stored; detail=credentials"}, {gateway, "bob", "stored; detail=credentials"}, {gateway, "ann", "hit"},
		{device(t, gateway, 2), "ann", "stored"}, {neighbour, "cy", "stored"},
	} {
		reply := turn.client.Get(siteURL+"/mine.mp4", "Cookie", turn.who)
		wantStatus(t, reply, turn.status)
		Equal(t, turn.who+"'s own bytes", isWhole(reply, watermarked(turn.who)), true)
	}
	Equal(t, "shared", gateway.Store.Videos()[0].Shared, false)
	Equal(t, "a viewer with no cookie", isWhole(gateway.Get(siteURL+"/mine.mp4"), watermarked("")), true)
}

func TestDiskHoldsNoTokenCookieOrPage(t *testing.T) {
	Long(t)
	t.Parallel()
	site := newSite(Alone(t))
	site.handle("/", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "public, max-age=600")
		switch {
		case r.URL.Path == "/":
			fmt.Fprint(w, "a SECRET page")
		case strings.HasSuffix(r.URL.Path, ".m3u8"):
			fmt.Fprint(w, playlist("part", 0, 1)+"#EXT-X-ENDLIST\n")
		default:
			w.Header().Set("Set-Cookie", "id=SECRET")
			w.Header().Set("Content-Location", r.URL.RequestURI())
			w.Header().Set("X-Session", "SECRET")
			serveSegment(w, r)
		}
	})
	client := site.Client("viewer", withRules(configs.HostRule{Host: lab.SiteHost, TokenPath: []string{"/v/{token}"}}),
		func(c *configs.Client) { c.AccessLog = filepath.Join(c.Data, "access.log") })
	const unnamed = "/playManifest/entryId/1_ab12cd34/ks/SECRET/"
	for _, path := range []string{"/", "/v/SECRET/1.ts?sig=SECRET", unnamed + "a.m3u8", unnamed + "part0.ts", "/files/SECRET.mp4", "/week1.mp4;id=SECRET"} {
		wantStatus(t, client.Get(siteURL+path, "Cookie", "SECRET"), "stored")
	}
	hit := client.Get(siteURL+unnamed+"part0.ts", "Cookie", "SECRET")
	wantStatus(t, hit, "hit")
	Equal(t, "a field that is kept in memory alone", hit.Header.Get("X-Session"), "SECRET")
	var titles []string
	for _, video := range client.Store.Videos() {
		titles = append(titles, video.Title)
	}
	slices.Sort(titles)
	Equal(t, "the titles", strings.Join(titles, " "), "1.ts files/….mp4 playManifest/a.m3u8 week1.…")
	Check(t, client.Stop())
	Check(t, filepath.WalkDir(client.Dir, func(path string, _ os.DirEntry, err error) error {
		if data, _ := os.ReadFile(path); strings.Contains(path+string(data), "SECRET") {
			t.Errorf("%s holds a secret", path)
		}
		return err
	}))
	Equal(t, "the log holds a secret", strings.Contains(site.Log(), "SECRET"), false)
}

func TestOriginThatIgnoresRangesIsProbedWithHead(t *testing.T) {
	t.Parallel()
	site := newSite(New(t))
	site.handle("/", func(w http.ResponseWriter, r *http.Request) {
		r.Header.Del("Range")
		serveSegment(w, r)
	})
	first, second := site.Client("first"), site.Client("second")
	for i, name := range []string{"/1.ts", "/2.ts"} {
		first.Download(segment(siteURL + name))
		site.Announced(2*i + 1)
		Equal(t, name, second.Download(segment(siteURL+name)), Served{Peer: segmentSize})
		site.Announced(2*i + 2)
	}
	Equal(t, "requests for the second", fmt.Sprint(site.asked("/2.ts")), "[GET /2.ts HEAD /2.ts]")
}

func TestStaleMediaIsServedToItsEndWhileItsSuccessorIsFound(t *testing.T) {
	t.Parallel()
	site := newSite(Alone(t))
	var version atomic.Uint64
	site.handle("/news.mp4", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=0, stale-while-revalidate=600")
		lab.File(lab.Noise(version.Load(), 8*mib), fmt.Sprint(version.Load()))(w, r)
	})
	client, old := site.Client("viewer"), File{URL: siteURL + "/news.mp4", Content: lab.Noise(0, 8*mib)}
	client.Download(old)
	version.Store(1)

	body, hangUp := begin(t, client, old)
	defer hangUp()
	Eventually(t, "the new version to be served", func() bool { return client.Get(old.URL, "Range", "bytes=0-9").Header.Get("Etag") == `"1"` })

	Check(t, lab.Compare(body, old.Content))
	Eventually(t, "the old version to go", func() bool { return client.Store.Usage().Bytes < mib })
}

func TestFullDiskStillServesHitsAndStreamsMisses(t *testing.T) {
	t.Parallel()
	origin := httptest.NewServer(http.HandlerFunc(serveSegment))
	defer origin.Close()
	dir, log := t.TempDir(), slog.New(slog.DiscardHandler)
	visit := func(minFree int64, statuses map[string]string) cachestore.Usage {
		store, err := cachestore.Open(dir, cachestore.Options{MaxSize: 1 << 30, MinFree: minFree, Log: log})
		Check(t, err)
		defer store.Close()
		fetcher := fetch.New(store, nil)
		defer fetcher.Close()
		cache := httpcache.New(fetcher, &relay.Relay{Transport: origin.Client().Transport, Log: log}, nil)
		defer cache.Close()
		for name, status := range statuses {
			w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, origin.URL+name, nil)
			r.RemoteAddr = "127.0.0.1:1"
			cache.ServeHTTP(w, r)
			Check(t, lab.Compare(w.Body, segment(name).Content))
			Equal(t, name+" is a "+status, strings.Contains(w.Header().Get("Cache-Status"), status), true)
		}
		return store.Usage()
	}
	before := visit(1, map[string]string{"/old.ts": "miss"})

	after := visit(1<<60, map[string]string{"/old.ts": "hit", "/new.ts": "miss"})

	Equal(t, "bytes stored", after.Bytes, before.Bytes)
	Equal(t, "the operator is told", strings.Contains(fmt.Sprint(after.Trouble), "free some space"), true)
}
