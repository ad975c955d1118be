package httpcache_test

import (
	"bytes"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// guarded serves a file to the requests that allow accepts, with further headers as name and value pairs.
func (s *site) guarded(path string, size int64, allow func(*http.Request) bool, header ...string) File {
	file := File{URL: siteURL + path, Content: lab.Noise(uint64(len(path)), size)}
	s.handle(path, func(w http.ResponseWriter, r *http.Request) {
		if !allow(r) {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		w.Header().Set("Cache-Control", "max-age=600")
		for pair := range slices.Chunk(header, 2) {
			w.Header().Set(pair[0], pair[1])
		}
		lab.File(file.Content, "v1")(w, r)
	})
	return file
}

func anyone(*http.Request) bool { return true }

func signedIn(r *http.Request) bool {
	return strings.Contains(r.Header.Get("Cookie"), "session=SECRET")
}

func hasSignature(r *http.Request) bool {
	return strings.HasPrefix(r.FormValue("X-Amz-Signature"), "SECRET")
}

func presigned(file File, who string) File {
	file.URL += "?X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Credential=c&X-Amz-Date=d&X-Amz-Signature=" + who
	return file
}

func sending(c *Client, name, value string) *Client {
	c.Viewer.Header.Set(name, value)
	return c
}

func explanation(t *testing.T, c *Client, address string) string {
	target, err := url.Parse(address)
	Check(t, err)
	return fmt.Sprint(c.Cache.Explain(t.Context(), target))
}

func wantOpened(t *testing.T, snoop, holder *Client, want int) {
	t.Helper()
	opened, objects := snoop.Snoop(holder)
	if objects == 0 || opened != want {
		t.Errorf("a member with a changed program opened %d of %d objects, want %d", opened, objects, want)
	}
}

var authorised = withRules(configs.HostRule{Host: lab.SiteHost, Share: configs.ShareAuthorised})

func TestMediaThatTheOriginGivesWithoutTheCookieIsPublic(t *testing.T) {
	t.Parallel()
	for name, header := range map[string][]string{"plain": nil, "varies": {"Vary", "Cookie"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			site := newSite(New(t))
			file := site.guarded("/a.mp4", mib, anyone, header...)
			gateway, ann := site.Gateway("gateway"), sending(site.Client("ann"), "Cookie", "_ga=ann")
			ann.Download(file)
			site.Announced(1)
			Equal(t, "another cookie", sending(site.Client("bob"), "Cookie", "_ga=bob").Download(file), Served{Peer: mib})
			cy := site.Client("cy")
			Equal(t, "no cookie", cy.Download(file), Served{Peer: mib})
			cy.SendSpares()
			Equal(t, "a changed cookie", sending(ann, "Cookie", "_ga=later").Download(file), Served{Disk: mib})
			wantOpened(t, gateway, ann, 1)
			ann.SendSpares()
			Equal(t, "spares", Metric(t, gateway.Dir, "potluck_spare_bytes_total"), mib)
			Equal(t, "hosts that were not shared", len(ann.Cache.Unshared()), 0)
		})
	}
}

func TestViewerIsServedBeforeTheCheckAndItsResultOutlastsARestart(t *testing.T) {
	t.Parallel()
	site, served := newSite(New(t)), make(chan struct{})
	var checks atomic.Int32
	file := site.guarded("/a.mp4", mib, func(r *http.Request) bool {
		if r.Header.Get("Cookie") == "" {
			checks.Add(1)
			Equal(t, "the check", r.URL.RawQuery+r.Header.Get("Referer")+" "+r.Header.Get("Range"), "https://lms.test/ bytes=0-1023")
			<-served
		}
		return true
	})
	file.URL += "?v=1"
	ann := sending(sending(site.Client("ann"), "Cookie", "_ga=1"), "Referer", "https://lms.test/course?ticket=SECRET")
	ann.Download(file)
	Equal(t, "shared before the origin has answered", ann.Store.Videos()[0].Shared, false)
	close(served)
	site.Announced(1)
	Check(t, ann.Stop())

	ann = sending(site.Client("ann"), "Cookie", "_ga=2")
	Equal(t, "after a restart", ann.Download(file), Served{Disk: mib})
	wantOpened(t, site.Client("snoop"), ann, 1)
	Equal(t, "checks", checks.Load(), 1)
}

func TestPrivateMediaThatGuestsGetIsPublicAndOtherwiseIsNotKept(t *testing.T) {
	t.Parallel()
	site := newSite(New(t))
	file := File{URL: siteURL + "/open.mp4", Content: lab.Noise(1, mib)}
	site.handle("/open.mp4", func(w http.ResponseWriter, r *http.Request) {
		if signedIn(r) {
			w.Header().Set("Cache-Control", "private, max-age=600")
		}
		lab.File(file.Content, "v1")(w, r)
	})
	closed := site.guarded("/closed.mp4", mib, signedIn, "Cache-Control", "private, max-age=600")
	ann, bob := sending(site.Client("ann"), "Cookie", "session=SECRET1"), sending(site.Client("bob"), "Cookie", "session=SECRET2")

	ann.Download(closed)
	Settles(t, "videos", func() int { return len(ann.Store.Videos()) }, 0)
	Equal(t, "the closed one again", ann.Download(closed), Served{Pass: mib})
	Equal(t, "requests for it, with one check", len(site.asked("closed")), 3)
	ann.Download(file)
	site.Announced(1)
	Equal(t, "the open one", bob.Download(file), Served{Peer: mib})
}

func TestGatedMediaReachesOnlyViewersWhomTheOriginAllows(t *testing.T) {
	t.Parallel()
	const size = 5*mib + 3
	hasKey := func(r *http.Request) bool { return strings.HasPrefix(r.Header.Get("X-Api-Key"), "SECRET") }
	hasBearer := func(r *http.Request) bool { return strings.Contains(r.Header.Get("Authorization"), "SECRET") }
	for name, c := range map[string]struct {
		allow        func(*http.Request) bool
		field, value string
		presigned    bool
		rule         func(*configs.Client)
		header       []string
	}{
		"a key header":              {hasKey, "X-Api-Key", "", false, noRule, nil},
		"a signed link":             {hasSignature, "Accept-Language", "", true, noRule, nil},
		"a signed link and cookies": {hasSignature, "Cookie", "_ga=", true, noRule, nil},
		"a cookie, marked public":   {signedIn, "Cookie", "session=", false, noRule, []string{"Cache-Control", "max-age=0, s-maxage=600"}},
		"private, by a rule":        {signedIn, "Cookie", "session=", false, authorised, []string{"Cache-Control", "private", "Vary", "Cookie"}},
		"a bearer, by a rule":       {hasBearer, "Authorization", "Bearer ", false, authorised, nil},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			site := newSite(New(t))
			file := site.guarded("/a.mp4", size, c.allow, c.header...)
			as := func(client *Client, who string) File {
				sending(client, c.field, c.value+who)
				if c.presigned {
					return presigned(file, who)
				}
				return file
			}
			gateway, ann, bob := site.Gateway("gateway", c.rule), site.Client("ann", c.rule), site.Client("bob", c.rule)
			ann.Download(as(ann, "SECRET1"))
			site.Announced(1)

			Equal(t, "a refused viewer", bob.Get(as(bob, "WRONG").URL).StatusCode, 403)
			Equal(t, "a refused viewer on the holder's computer", ann.Get(as(ann, "WRONG").URL).StatusCode, 403)
			wantOpened(t, bob, ann, 0)
			wantOpened(t, gateway, ann, 0)
			Equal(t, "an allowed viewer", bob.Download(as(bob, "SECRET2")), Served{Peer: size})
			site.Announced(2)
			wantOpened(t, gateway, bob, 0)
			ann.SendSpares()
			bob.SendSpares()
			Equal(t, "videos on the gateway", len(gateway.Store.Videos()), 0)

			Check(t, ann.Stop())
			Check(t, bob.Stop())
			wantOpened(t, gateway, site.Client("ann"), 0)
		})
	}
}

func noRule(*configs.Client) {}

func TestStartOfAGatedFileIsSharedThoughItsHolderLacksTheMiddle(t *testing.T) {
	t.Parallel()
	site := newSite(New(t))
	file := site.guarded("/a.mp4", 8*mib, signedIn)
	watch := func(name string) (*Client, Served) {
		client := sending(site.Client(name, authorised), "Cookie", "session=SECRET"+name)
		return client, client.Measure(func() { client.Get(file.URL, "Range", "bytes=0-1048575") })
	}
	watch("ann")
	site.Announced(1)
	Eventually(t, "the holder to ask for its key", func() bool { return len(site.asked("bytes=4194304-")) == 1 })
	Eventually(t, "a viewer to get the start from it", func() bool {
		client, served := watch(fmt.Sprint("viewer", len(site.asked(""))))
		Check(t, client.Stop())
		return served == Served{Peer: mib}
	})
}

func TestCookieThatTheOriginWantsIsNamedWithItsFixAndNeverItsValue(t *testing.T) {
	t.Parallel()
	site := newSite(New(t))
	file := site.guarded("/a.mp4", mib, signedIn)
	ann := sending(site.Client("ann"), "Cookie", "session=SECRET; _ga=SECRET; SECRET")
	Contains(t, "before any request", explanation(t, ann, file.URL), "play it, and ask again")
	ann.Download(file)
	Eventually(t, "the check", func() bool { return len(ann.Cache.Unshared()) > 0 })

	row := ann.Status(t.Context()).Unshared[0]
	Equal(t, "the row", fmt.Sprint(row.Host, " ", row.Bytes, " ", row.Reason), fmt.Sprint(lab.SiteHost, " ", mib, " credentials"))
	for what, text := range map[string]string{"status": fmt.Sprint(row), "explain": explanation(t, ann, file.URL)} {
		Contains(t, what, text, `the cookies "_ga", "session"`)
		Contains(t, what, text, `share = "authorised"`)
		Equal(t, what+" shows a value, or says that all is well", strings.Contains(text, "SECRET") || strings.Contains(text, "shareable"), false)
	}
	wantOpened(t, site.Client("snoop"), ann, 0)
}

func TestHostsThatWereNotSharedAreListedByBytesWithTheirFixes(t *testing.T) {
	t.Parallel()
	site := newSite(New(t))
	client := sending(site.Client("viewer"), "User-Agent", "player")
	client.Download(site.Publish("shared.mp4", 5*mib))
	client.Download(site.guarded("/untagged.mp4", 4*mib, anyone, "Etag", ""))
	linked := site.guarded("/linked.mp4", 3*mib, anyone)
	linked.URL += "?id=7&md5=SECRET"
	client.Download(linked)
	client.Download(site.guarded("/varies.mp4", 2*mib, anyone, "Vary", "User-Agent"))
	client.Download(site.guarded("/unstored.mp4", mib, anyone, "Cache-Control", "no-store"))

	Eventually(t, "four rows", func() bool { return len(client.Cache.Unshared()) == 4 })
	rows := client.Cache.Unshared()
	for i, fix := range []string{"immutable = true", `token-query = ["md5"]`, `ignore-vary = ["user-agent"]`, "site's owner"} {
		Contains(t, "the fix", rows[i].Fix, fix)
		Equal(t, "bytes", rows[i].Bytes, int64(4-i)*mib)
	}
	text := explanation(t, site.Client("another"), linked.URL)
	Contains(t, "a link that nobody has played", text, `the parameter "md5"`)
	Equal(t, "it shows a value, or says that all is well", strings.Contains(text, "SECRET") || strings.Contains(text, "shareable"), false)
}

func TestPersonalBytesNeverReachAnotherViewerThoughTheyStartAlike(t *testing.T) {
	t.Parallel()
	site := newSite(New(t))
	watermarked := func(who string) File {
		data := Slice(segment(who).Content, 0, segmentSize)
		clear(data[:4*kib])
		return File{URL: siteURL + "/a.mp4", Content: bytes.NewReader(data)}
	}
	site.handle("/a.mp4", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Vary", "Cookie")
		lab.File(watermarked(r.Header.Get("Cookie")).Content, "the same for all")(w, r)
	})
	shared := site.Client("shared")
	sending(shared, "Cookie", "who=ann").Download(watermarked("who=ann"))
	Eventually(t, "the check", func() bool { return len(shared.Cache.Unshared()) > 0 })
	wantOpened(t, site.Client("snoop"), shared, 0)
	sending(shared, "Cookie", "who=bob").Download(watermarked("who=bob"))
	shared.Viewer.Header.Del("Cookie")
	shared.Download(watermarked(""))
	sending(shared, "Cookie", "who=ann").Download(watermarked("who=ann"))
	site.Announced(1)
	sending(site.Client("neighbour"), "Cookie", "who=cy").Download(watermarked("who=cy"))
}

func TestRuleKeepsMediaOnEachComputer(t *testing.T) {
	t.Parallel()
	site, never := newSite(New(t)), withRules(configs.HostRule{Host: lab.SiteHost, Share: configs.ShareNever})
	earlier, later, ann := site.Publish("earlier.mp4", mib), site.Publish("later.mp4", mib), site.Client("ann")
	ann.Download(earlier)
	Check(t, ann.Stop())
	ann = site.Client("ann", never)
	lookups := Metric(t, site.Master.Dir, `potluck_lookups_total{tier="parent"}`)

	Equal(t, "what was stored before the rule", ann.Download(earlier), Served{Disk: mib})
	ann.Download(later)
	Equal(t, "a second view", ann.Download(later), Served{Disk: mib})
	Equal(t, "look-ups", Metric(t, site.Master.Dir, `potluck_lookups_total{tier="parent"}`), lookups)
	wantOpened(t, site.Client("snoop"), ann, 0)
}

func TestOriginThatRefusesChecksGetsFewOfThem(t *testing.T) {
	t.Parallel()
	site := newSite(Alone(t))
	var refused atomic.Int32
	site.handle("/", func(w http.ResponseWriter, r *http.Request) {
		if !signedIn(r) {
			refused.Add(1)
			w.WriteHeader(http.StatusForbidden)
			return
		}
		w.Header().Set("Cache-Control", "max-age=600")
		serveSegment(w, r)
	})
	client := sending(site.Client("viewer"), "Cookie", "session=SECRET")
	for i := range 20 {
		client.Download(segment(fmt.Sprint(siteURL, "/", i, ".mp4")))
		Eventually(t, "the check", func() bool {
			rows := client.Cache.Unshared()
			return len(rows) == 1 && rows[0].Bytes == int64(i+1)*segmentSize
		})
	}
	Equal(t, "refusals", refused.Load(), 8)
}

func TestExplainOfAManifestSaysWhatKeptItsSegmentsFromBeingShared(t *testing.T) {
	t.Parallel()
	site := newSite(New(t))
	site.text("/talk.m3u8", playlist("talk", 0, 1)+"#EXT-X-ENDLIST\n")
	file := site.guarded("/talk0.ts", mib, signedIn)
	ann := sending(site.Client("ann"), "Cookie", "session=SECRET")
	ann.Get(siteURL + "/talk.m3u8")
	ann.Download(file)
	Eventually(t, "the check", func() bool { return len(ann.Cache.Unshared()) > 0 })
	Contains(t, "explain", explanation(t, ann, siteURL+"/talk.m3u8"), `the cookie "session"`)
}
