package httpcache

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

// bench is a Handler in virtual time, before an origin that is a function.
type bench struct {
	*Handler
	t      *testing.T
	asked  atomic.Int64
	origin func(*http.Request) (code int, header, body string) // code 0 is a broken connection
}

func inVirtualTime(t *testing.T, test func(*testing.T, *bench)) {
	log := slog.New(slog.DiscardHandler)
	store, err := cachestore.Open(t.TempDir(), cachestore.Options{MaxSize: 1 << 20, Log: log})
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	synctest.Test(t, func(t *testing.T) {
		b := &bench{t: t}
		b.Handler = New(fetch.New(store, nil), &relay.Relay{Transport: b, Log: log}, nil)
		defer b.Close()
		test(t, b)
	})
	if held := store.Usage().Bytes; held > 0 {
		t.Errorf("%d bytes that are not media reached the disk", held)
	}
}

func (b *bench) RoundTrip(r *http.Request) (*http.Response, error) {
	b.asked.Add(1)
	time.Sleep(time.Millisecond)
	code, header, body := b.origin(r)
	if code == 0 {
		return nil, errors.New("connection refused")
	}
	return &http.Response{
		StatusCode: code, ProtoMajor: 1, ProtoMinor: 1, Header: fields(header), ContentLength: int64(len(body)), Body: io.NopCloser(strings.NewReader(body)),
	}, nil
}

func (b *bench) says(code int, header, body string) {
	b.origin = func(*http.Request) (int, string, string) { return code, header, body }
}

// do sends "METHOD /path" or "METHOD /path from ADDRESS".
func (b *bench) do(line, header string) *httptest.ResponseRecorder {
	words := append(strings.Fields(line), "from", "127.0.0.1")
	r, w := httptest.NewRequest(words[0], "https://site.test"+words[1], nil), httptest.NewRecorder()
	r.Header, r.RemoteAddr = fields(header), words[3]+":1"
	b.ServeHTTP(w, r)
	return w
}

// want checks "CODE BODY", and that Cache-Status has the given part.
func (b *bench) want(line, header, answer, status string) http.Header {
	b.t.Helper()
	w := b.do(line, header)
	if got := fmt.Sprint(w.Code, " ", w.Body); !strings.HasPrefix(got, answer) || !strings.Contains(w.Header().Get("Cache-Status"), status) {
		b.t.Errorf("%s with %q: got %q and %q, want %q and %q", line, header, got, w.Header().Get("Cache-Status"), answer, status)
	}
	return w.Header()
}

func (b *bench) wantAsked(n int64) {
	b.t.Helper()
	if asked := b.asked.Swap(0); asked != n {
		b.t.Errorf("the origin was asked %d times, want %d", asked, n)
	}
}

func TestPageAgesAndIsValidated(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, b *bench) {
		b.says(200, `Cache-Control: max-age=60 | Age: 10 | Etag: "a" | Edition: 1 | Connection: Hop | Hop: 1`, "page one")
		b.want("GET /", "", "200 page one", "fwd=miss; stored; detail=not-media")
		time.Sleep(20 * time.Second)
		if header := b.want("GET /", "", "200 page one", "hit; ttl=29; detail=fresh"); header.Get("Age") != "30" || header.Get("Hop") != "" {
			t.Errorf("the hit's header is %v", header)
		}
		b.want("GET /", `If-None-Match: "x", W/"a"`, "304", "hit")
		b.want("GET /", "Range: bytes=-3", "206 one", "hit")
		b.want("GET /", `Range: bytes=-3 | If-Range: "b"`, "200 page one", "hit")
		if w := b.do("HEAD /", ""); w.Body.Len() != 0 || w.Header().Get("Content-Length") != "8" {
			t.Errorf("HEAD gave %v and %q", w.Header(), w.Body)
		}
		b.wantAsked(1)

		time.Sleep(30 * time.Second)
		b.want("GET /", "Cache-Control: only-if-cached", "504", "only-if-cached")
		b.origin = func(r *http.Request) (int, string, string) {
			if r.Header.Get("If-None-Match") != `"a"` {
				return 200, "", "sent again"
			}
			return 304, "Edition: 2 | Content-Length: 0", ""
		}
		b.want("GET /", `If-None-Match: "older"`, "200 page one", "fwd=stale; fwd-status=304")
		if header := b.want("GET /", "", "200 page one", "hit; ttl=59"); header.Get("Edition") != "2" {
			t.Errorf("the 304 did not update %v", header)
		}
	})
}

func TestConfirmationOfAnotherVersionIsNotBelieved(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, b *bench) {
		b.says(200, `Etag: "a"`, "old")
		b.do("GET /", "")
		b.origin = func(r *http.Request) (int, string, string) {
			if rfc9111.HasField(r.Header, "If-None-Match") {
				return 304, `Etag: "b"`, ""
			}
			return 200, `Etag: "b"`, "new"
		}
		b.want("GET /", "", "200 new", "stored")
	})
}

func TestVariantsAreKeptSideBySide(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, b *bench) {
		b.origin = func(r *http.Request) (int, string, string) {
			return 200, "Cache-Control: max-age=60 | Vary: accept-language", "in " + r.Header.Get("Accept-Language")
		}
		b.want("GET /", "Accept-Language: en, de", "200 in en, de", "fwd=miss")
		b.want("GET /", "Accept-Language: fr", "200 in fr", "fwd=vary-miss")
		b.want("GET /", "", "200 in ", "fwd=vary-miss")
		b.want("GET /", "Accept-Language: DE,en", "200 in en, de", "hit")
		b.want("GET /", "Accept-Language: fr", "200 in fr", "hit")
	})
}

func TestUnsafeRequestInvalidatesForEveryDevice(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, b *bench) {
		b.says(200, "Cache-Control: max-age=60", "old")
		b.do("GET /a from 10.0.0.1", "")
		b.do("GET /b", "")
		b.says(500, "", "")
		b.do("POST /a", "")
		b.says(200, "Location: https://other.test/b", "")
		b.do("PUT /c", "")
		b.want("GET /a from 10.0.0.1", "", "200 old", "hit")
		b.want("GET /b", "", "200 old", "hit")

		b.says(200, "Content-Location: b", "new")
		b.want("POST /a", "", "200 new", "fwd=bypass; detail=method")
		b.want("GET /a from 10.0.0.1", "", "200 new", "fwd=")
		b.want("GET /b", "", "200 new", "fwd=")
	})
}

func TestHeadUpdatesOrDropsWhatIsStored(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, b *bench) {
		b.says(200, `Cache-Control: max-age=5 | Etag: "a"`, "old")
		b.do("GET /", "")
		time.Sleep(time.Minute)
		b.do("HEAD /", "")
		b.want("GET /", "", "200 old", "hit")
		b.says(200, `Cache-Control: max-age=5 | Etag: "b"`, "new")
		b.do("HEAD /", "Cache-Control: no-cache")
		b.want("GET /", "", "200 new", "fwd=miss")
	})
}

func TestStaleWhileRevalidateAsksOnceAndMakesNobodyWait(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, b *bench) {
		const said = "Cache-Control: max-age=5, stale-while-revalidate=60"
		b.says(200, said, "old")
		b.do("GET /", "")
		time.Sleep(10 * time.Second)
		b.says(200, said, "new")
		for range 5 {
			b.want("GET /", "", "200 old", "hit; ttl=-6; detail=stale-while-revalidate")
		}
		time.Sleep(time.Second)
		b.want("GET /", "", "200 new", "detail=fresh")
		b.wantAsked(2)
	})
}

func TestFailingOriginIsCoveredButARefusalIsNot(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, b *bench) {
		b.says(200, "Cache-Control: max-age=5, stale-if-error=60", "lenient")
		b.do("GET /lenient", "")
		b.says(200, "Cache-Control: max-age=5, must-revalidate", "strict")
		b.do("GET /strict", "")
		time.Sleep(10 * time.Second)

		b.says(503, "", "down")
		b.want("GET /lenient", "", "200 lenient", "fwd=stale; fwd-status=503; detail=stale-if-error")
		b.want("GET /strict", "", "503 down", "fwd=")
		b.says(0, "", "")
		b.want("GET /lenient", "", "200 lenient", "stale-if-error")
		b.want("GET /strict", "", "504", "stale")
		b.says(403, "", "no")
		b.want("GET /lenient", "", "403 no", "fwd=")
		b.says(0, "", "")
		b.want("GET /lenient", "", "502", "")
	})
}

func TestOneViewersPageNeverReachesAnother(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, b *bench) {
		b.origin = func(r *http.Request) (int, string, string) {
			return 200, "Cache-Control: max-age=60" + r.URL.Query().Get("also"), "for " + r.Header.Get("Cookie") + r.Header.Get("Authorization") + "."
		}
		b.want("GET /", "Cookie: ann", "200 for ann.", "stored")
		b.want("GET /", "Cookie: ann", "200 for ann.", "hit")
		b.want("GET /", "Cookie: bob", "200 for bob.", "fwd=")
		b.want("GET / from 10.0.0.1", "Cookie: ann", "200 for ann.", "fwd=")
		b.want("GET /", "Authorization: cy", "200 for cy.", "fwd=bypass; detail=authorization")
		b.want("GET /", "", "200 for .", "fwd=")

		b.want("GET /?also=,public from 10.0.0.1", "Cookie: ann", "200 for ann.", "stored")
		b.want("GET /?also=,public from 10.0.0.1", "Cookie: bob", "200 for bob.", "fwd=")
	})
}

func TestCookieIsNeverSetFromTheStore(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, b *bench) {
		const old = "Last-Modified: Fri, 01 Jan 1999 00:00:00 GMT"
		for _, caching := range []string{old, "Cache-Control: public, max-age=600"} {
			for _, person := range []string{"ann", "bob"} {
				b.says(200, caching+"| Set-Cookie: "+person, "for "+person)
				if got := b.want("GET /", "", "200 for "+person, "sets-cookie").Get("Set-Cookie"); got != person {
					t.Errorf("with %s, %s was given the cookie %q", caching, person, got)
				}
			}
		}

		b.says(200, `Etag: "a" | Cache-Control: max-age=1`, "page")
		b.want("GET /later", "", "200 page", "stored")
		time.Sleep(time.Minute)
		b.says(304, `Etag: "a" | Cache-Control: max-age=600 | Set-Cookie: ann`, "")
		if got := b.want("GET /later", "", "200 page", "validated").Get("Set-Cookie"); got != "ann" {
			t.Errorf("the cookie of a 304 reached its own viewer as %q", got)
		}
		b.says(200, "Set-Cookie: bob", "page")
		if got := b.want("GET /later", "", "200 page", "fwd=").Get("Set-Cookie"); got != "bob" {
			t.Errorf("the next person was given the cookie %q", got)
		}
	})
}

func TestRangeIsNotCutFromACompressedBody(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, b *bench) {
		b.says(200, "Cache-Control: max-age=60 | Content-Encoding: gzip", "packed")
		b.want("GET /", "", "200 packed", "stored")
		b.says(206, "Content-Range: bytes 0-1/9", "pl")
		b.want("GET /", "Range: bytes=0-1", "206 pl", "fwd=")
		b.want("GET /", "", "200 packed", "hit")
	})
}

func TestErrorIsReusedOnlyForAStatedLifetime(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, b *bench) {
		for _, code := range []int{404, 405, 410, 414, 501} {
			b.says(code, `Etag: "a" | Last-Modified: Fri, 01 Jan 1999 00:00:00 GMT`, "")
			b.want("GET /", "", fmt.Sprint(code), "not-reusable")
		}
		b.says(404, "Cache-Control: max-age=9", "")
		b.want("GET /", "", "404", "stored")
		b.want("GET /", "", "404", "hit")
	})
}

func TestCacheNamesItselfAndStopsALoop(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, b *bench) {
		b.origin = func(r *http.Request) (int, string, string) {
			return 200, "Via: 1.1 edge", fmt.Sprint(r.Header["Via"], r.Header["Cdn-Loop"])
		}
		header := b.want("GET /", "Via: 1.0 campus", "200 [1.0 campus] ["+b.name+"]", "")
		if got := strings.Join(header["Via"], ", "); got != "1.1 edge, 1.1 "+b.name {
			t.Errorf("the answer's Via is %q", got)
		}
		b.want("POST /", "Cdn-Loop: "+b.name+", campus", "508", "detail=loop")
		b.wantAsked(1)
	})
}

const (
	livePlaylist = "#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXTINF:4,\n1.ts\n"
	endList      = "#EXT-X-ENDLIST\n"
)

func TestLivePlaylistLivesHalfATargetDurationWhateverTheOriginSays(t *testing.T) {
	for name, c := range map[string]struct {
		path, body string
		lives      time.Duration
	}{
		"HLS":             {"/a.m3u8", livePlaylist, 2 * time.Second},
		"under any name":  {"/play.php", "\uFEFF" + strings.ReplaceAll(livePlaylist, "\n", "\r\n"), 2 * time.Second},
		"low latency":     {"/a.m3u8?_HLS_msn=2", livePlaylist + "#EXT-X-PART-INF:PART-TARGET=0.5\n", 250 * time.Millisecond},
		"DASH":            {"/a.mpd", `<MPD type="dynamic" minimumUpdatePeriod="PT6S"/>`, 3 * time.Second},
		"cannot be read":  {"/a.m3u8", livePlaylist + "#EXT-X-BYTERANGE:x\n", 0},
		"is not manifest": {"/a.m3u8", "\xff\x00 garbage", 0},
	} {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, func(t *testing.T, b *bench) {
				b.says(200, "Cache-Control: max-age=86400, stale-while-revalidate=99, stale-if-error=99", c.body)
				b.want("GET "+c.path, "", "200 "+c.body, "fwd=")
				if c.lives > 0 {
					time.Sleep(c.lives - time.Millisecond)
					b.want("GET "+c.path, "", "200 "+c.body, "hit")
				}
				time.Sleep(time.Millisecond)
				b.says(0, "", "")
				b.want("GET "+c.path, "Cache-Control: max-stale", "504", "detail=live")
			})
		})
	}
}

func TestRuleGivesAManifestALifetimeOnlyIfTheOriginStatesNone(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, b *bench) {
		if err := b.SetRules(configs.HostRules{{Host: "site.test", Lifetime: configs.Duration(time.Hour)}}); err != nil {
			t.Fatal(err)
		}
		b.origin = func(r *http.Request) (int, string, string) {
			if r.URL.Path == "/" {
				return 200, `Etag: "a"`, "page"
			}
			return 200, r.URL.Query().Get("header"), livePlaylist + endList
		}
		for path, status := range map[string]string{"/a.m3u8": "hit", "/a.m3u8?header=Expires:0": "fwd=stale", "/": "fwd=stale"} {
			b.do("GET "+path, "")
			time.Sleep(59 * time.Minute)
			b.want("GET "+path, "", "200", status)
		}
		time.Sleep(time.Hour)
		b.want("GET /a.m3u8", "", "200", "fwd=stale")
	})
}

func TestHerdOnAStalePlaylistCostsOneRequestAndWakesAtOnce(t *testing.T) {
	for _, said := range []string{"Cache-Control: max-age=1", ""} {
		inVirtualTime(t, func(t *testing.T, b *bench) {
			const delay = 500 * time.Millisecond
			b.origin = func(*http.Request) (int, string, string) {
				time.Sleep(delay)
				return 200, said, livePlaylist
			}
			b.do("GET /live.m3u8", "")
			time.Sleep(time.Minute)
			start := time.Now()
			var herd sync.WaitGroup
			for range 200 {
				herd.Go(func() { b.want("GET /live.m3u8", "", "200 "+livePlaylist, "fwd=") })
			}
			herd.Wait()
			if b.wantAsked(2); time.Since(start) != delay+time.Millisecond {
				t.Errorf("the herd took %s", time.Since(start))
			}
		})
	}
}

func TestUnstorableAnswersAreNeitherSharedNorQueuedFor(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, b *bench) {
		b.says(200, "Cache-Control: private", "yours")
		for _, roundTrips := range []time.Duration{2, 1} {
			start := time.Now()
			var herd sync.WaitGroup
			for range 10 {
				herd.Go(func() { b.want("GET /", "", "200 yours", "fwd=bypass; detail=private") })
			}
			herd.Wait()
			if b.wantAsked(10); time.Since(start) != roundTrips*time.Millisecond {
				t.Errorf("they took %s, want %d round trips", time.Since(start), roundTrips)
			}
		}
	})
}

func TestKeysAreNeverStored(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, b *bench) {
		const public = `Cache-Control: public, max-age=999 | Content-Type: video/mp4 | Etag: "k"`
		b.origin = func(r *http.Request) (int, string, string) {
			switch r.URL.Path {
			case "/a.m3u8":
				return 200, "Cache-Control: no-store", "#EXTM3U\n#EXT-X-KEY:METHOD=AES-128,URI=\"named\"\n#EXTINF:4,\n1.ts\n"
			case "/named":
				return 302, public + "| Location: /moved", ""
			case "/moved":
				return 200, public, "a wrapped key of another length"
			}
			return 200, public, "sixteen bytes!!!"
		}
		b.do("GET /a.m3u8", "")
		for range 2 {
			b.want("GET /named", "", "302", "fwd=bypass; detail=key")
			b.want("GET /moved", "", "200 a wrapped", "fwd=bypass; detail=key")
			b.want("GET /unannounced", "", "200 sixteen", "fwd=bypass; detail=key")
		}
		b.wantAsked(7)
	})
}

// fields reads "Name: value | Name: value".
func fields(text string) http.Header {
	header := http.Header{}
	for line := range strings.SplitSeq(text, "|") {
		if name, value, ok := strings.Cut(line, ":"); ok {
			header.Add(strings.TrimSpace(name), strings.TrimSpace(value))
		}
	}
	return header
}
