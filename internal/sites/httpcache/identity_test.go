package httpcache_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

var lastTerm = time.Date(2024, 3, 1, 9, 0, 0, 0, time.UTC)

// edges gives each viewer the ETag of their own server, with the content that they are due.
func (s *site) edges(content func(edge string) lab.Content, allow func(*http.Request) bool) string {
	s.handle("/a.mp4", func(w http.ResponseWriter, r *http.Request) {
		if !allow(r) {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		edge := r.Header.Get("Accept-Language")
		w.Header().Set("Etag", `"inode-`+edge+`"`)
		http.ServeContent(w, r, "a.mp4", lastTerm, io.NewSectionReader(content(edge), 0, content(edge).Size()))
	})
	return siteURL + "/a.mp4"
}

func TestServersThatDifferOnlyInETagShare(t *testing.T) {
	t.Parallel()
	for name, allow := range map[string]func(*http.Request) bool{"public": anyone, "gated": signedIn} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			site, content := newSite(New(t)), lab.Noise(1, 3*mib)
			file := File{URL: site.edges(func(string) lab.Content { return content }, allow), Content: content}
			at := func(client *Client, edge string) *Client {
				if name == "gated" {
					sending(client, "Cookie", "session=SECRET"+edge)
				}
				return sending(client, "Accept-Language", edge)
			}
			ann, bob := site.Client("ann", authorised), site.Client("bob", authorised)
			at(ann, "a").Download(file)
			site.Announced(1)
			Equal(t, "another server's viewer", at(bob, "b").Download(file), Served{Peer: 3 * mib})
			Equal(t, "another device at a third", at(device(t, bob, 2), "c").Download(file), Served{Disk: 3 * mib})
			Equal(t, "bytes held", bob.Store.Videos()[0].Bytes, 3*mib)
		})
	}
}

func TestVersionsWithOneDateAndLengthNeverMix(t *testing.T) {
	t.Parallel()
	for name, changed := range map[string]fetch.Span{"start": {End: 100}, "middle": {Start: mib / 4, End: 3 * mib / 4}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			site := newSite(New(t))
			content := func(edge string) lab.Content {
				data := Slice(lab.Noise(1, mib), 0, mib)
				copy(changed.In(0, data), Slice(lab.Noise(uint64(edge[0]), mib), 0, mib))
				return bytes.NewReader(data)
			}
			address, ann := site.edges(content, anyone), site.Client("ann")
			sending(ann, "Accept-Language", "a").Download(File{URL: address, Content: content("a")})
			site.Announced(1)
			for edge, viewer := range map[string]*Client{"b": site.Client("bob"), "c": device(t, ann, 2)} {
				served := sending(viewer, "Accept-Language", edge).Download(File{URL: address, Content: content(edge)})
				Equal(t, "bytes of the other version", served.Peer+served.Disk, 0)
				Equal(t, "notices", viewer.Notices(), "")
			}
		})
	}
}

func TestDownloadIsMediaByItsFileNameOrFirstBytes(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		mediaType, disposition, head string
		shared                       bool
	}{
		"named":      {"application/octet-stream", `attachment; filename="Week 1.MP4"`, "", true},
		"unquoted":   {"application/force-download", `attachment; filename=Week 1.mp4`, "", true},
		"encoded":    {"application/x-download", `attachment; filename*=UTF-8''%C3%A9t%C3%A9.webm`, "", true},
		"sniffed":    {"binary/octet-stream", "", "\x00\x00\x00\x20ftypisom", true},
		"a picture":  {"application/octet-stream", "", "\x00\x00\x00\x20ftypavif", false},
		"an archive": {"application/octet-stream", `attachment; filename="a.mp4.zip"`, "PK\x03\x04", false},
		"a page":     {"text/html", `inline; filename="a.mp4"`, "\x00\x00\x00\x20ftypisom", false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			site, data := newSite(New(t)), Slice(lab.Noise(1, mib), 0, mib)
			copy(data, c.head)
			file := File{URL: siteURL + "/get.php", Content: bytes.NewReader(data)}
			site.handle("/get.php", func(w http.ResponseWriter, r *http.Request) {
				w.Header().Set("Content-Type", c.mediaType)
				w.Header().Set("Content-Disposition", c.disposition)
				lab.File(file.Content, "v1")(w, r)
			})
			ann := site.Client("ann")
			ann.Download(file)
			Equal(t, "stored as a video", len(ann.Store.Videos()) == 1, c.shared)
			if !c.shared {
				return
			}
			site.Announced(1)
			bob := sending(site.Client("bob"), "Sec-Fetch-Dest", "video")
			served := bob.Measure(func() {
				bob.Get(file.URL, "Range", "bytes=0-99999")
				Equal(t, "a seek", bytes.Equal(bob.Get(file.URL, "Range", "bytes=600000-").Bytes, data[600000:]), true)
			})
			Equal(t, "a player", served, Served{Peer: 100000 + mib - 600000})
		})
	}
}

func TestStatisticsInTheQueryNameNoFile(t *testing.T) {
	t.Parallel()
	site := newSite(New(t))
	site.handle("/", serveSegment)
	gateway, ann := site.Gateway("gateway"), site.Client("ann")
	ann.Download(segment(siteURL + "/1.ts?CMCD=bl%3D1"))
	site.Announced(1)
	Equal(t, "the same viewer", ann.Download(segment(siteURL+"/1.ts?CMCD=bl%3D2")), Served{Disk: segmentSize})
	Equal(t, "requests", fmt.Sprint(site.asked("")), "[GET /1.ts?CMCD=bl%3D1]")
	wantOpened(t, gateway, ann, 1)
	Equal(t, "another", site.Client("bob").Download(segment(siteURL+"/1.ts?CMCD=bl%3D3")), Served{Peer: segmentSize})
}

func TestEqualSegmentsAreSharedWhateverSessionLedToThem(t *testing.T) {
	t.Parallel()
	for name, top := range map[string]string{"folder": "/play/%s/master.m3u8", "file": "/talk/master_%s9f3kq7xz1.m3u8"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			site := newSite(New(t))
			site.lecture(3)
			watch := func(who string) (*Client, Served) {
				client := site.Client(who)
				site.text(fmt.Sprintf(top, who), "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n/talk/low.m3u8\n")
				client.Get(siteURL + fmt.Sprintf(top, who))
				client.Get(siteURL + "/talk/low.m3u8")
				return client, client.Measure(func() {
					for i := range 3 {
						client.Download(segment(fmt.Sprint(siteURL, "/talk/low", i, ".ts")))
					}
				})
			}
			watch("ann")
			site.Announced(1)
			bob, served := watch("bob")
			Equal(t, "the second viewer", served, Served{Peer: 3 * segmentSize})
			Equal(t, "videos", len(bob.Store.Videos()), 1)
		})
	}
}
