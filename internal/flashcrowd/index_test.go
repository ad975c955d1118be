package flashcrowd

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"path"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
)

const (
	masterText = `#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="English",URI="audio/en.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=960000,CODECS="avc1.64001f,mp4a.40.2",AUDIO="a"
high/index.m3u8
#EXT-X-VENDOR-NOTE:KEEP="me"
#EXT-X-STREAM-INF:BANDWIDTH=410000,CODECS="mp4a.40.2, avc1.42c00d",AUDIO="a"
/tv/low%20q/index.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=64000,CODECS="mp4a.40.2"
audio/en.m3u8
`
	liveText = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MEDIA-SEQUENCE:7\n#EXTINF:2,\n7.ts\n#EXTINF:1.5,a title\n8.ts\n"
	mpdText  = `<MPD type="static" mediaPresentationDuration="PT8S"><Period><AdaptationSet contentType="video" mimeType="video/mp4">
<SegmentTemplate media="$RepresentationID$-$Number$.m4s" duration="4"/>
<Representation id="hi" bandwidth="960000"/><Representation id="lo" bandwidth="410000"/></AdaptationSet></Period></MPD>`
)

func read(name, text string, previous *index, now time.Time) *index {
	return readIndex(content{Path: name}, []byte(text), previous, now)
}

func TestIndexReadsUntidyPlaylistsLikeCleanOnes(t *testing.T) {
	for name, spoil := range map[string]func(string) string{
		"clean": strings.Clone,
		"BOM":   func(text string) string { return "\ufeff" + text },
		"CRLF":  func(text string) string { return strings.ReplaceAll(text, "\n", " \r\n\r\n") },
	} {
		variants := []variant{{"/tv/low q/index.m3u8", 410000, "avc1,mp4a"}, {"/tv/high/index.m3u8", 960000, "avc1,mp4a"}}
		if got := read("/tv/master.m3u8", spoil(masterText), nil, epoch).variants; !reflect.DeepEqual(got, variants) {
			t.Errorf("%s: variants %v", name, got)
		}
		segments := []segment{{path: "/tv/7.ts", sequence: 7, plays: 2 * time.Second, born: epoch}, {path: "/tv/8.ts", sequence: 8, plays: 1500 * time.Millisecond, born: epoch}}
		if got := read("/tv/live.m3u8", spoil(liveText), nil, epoch); !reflect.DeepEqual(got.segments, segments) || !got.live || !got.plain {
			t.Errorf("%s: %+v", name, got)
		}
	}
}

func TestOnlySelfContainedSegmentsArePlain(t *testing.T) {
	for _, tag := range []string{`#EXT-X-MAP:URI="init.mp4"`, `#EXT-X-KEY:METHOD=AES-128,URI="k"`, "#EXT-X-BYTERANGE:100@0"} {
		if read("/a.m3u8", strings.Replace(liveText, "7.ts", tag+"\n7.ts", 1), nil, epoch).plain {
			t.Errorf("a playlist with %s was taken for plain", tag)
		}
	}
}

func TestLowestOnlyKeepsSoundAndUnknownTags(t *testing.T) {
	lines := strings.SplitAfter(masterText, "\n")
	if got, want := string(read("/m.m3u8", masterText, nil, epoch).lowestOnly()), strings.Join(append(lines[:2], lines[4:]...), ""); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
	dash := read("/v/m.mpd", mpdText, nil, epoch)
	if got, want := string(dash.lowestOnly()), strings.Replace(mpdText, `<Representation id="hi" bandwidth="960000"/>`, "", 1); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	if first := dash.segments[0]; len(dash.segments) != 4 || first.path != "/v/hi-1.m4s" || *first.rung != (rung{960000, 410000, 960000, 960000, ""}) {
		t.Errorf("DASH segments: %+v", dash.segments)
	}
	if got := read("/a.m3u8", liveText, nil, epoch).lowestOnly(); got != nil {
		t.Errorf("a media playlist has a stand-in: %s", got)
	}
}

func TestLiveSegmentKeepsItsQualityWheneverItIsAskedFor(t *testing.T) {
	at := func(second float64) time.Time { return epoch.Add(time.Duration(second * float64(time.Second))) }
	before := read("/a.m3u8", liveText, nil, at(0))
	during := read("/a.m3u8", liveText+"#EXTINF:2,\n9.ts\n", before, at(2))
	after := read("/a.m3u8", liveText+"#EXTINF:2,\n9.ts\n#EXTINF:2,\n10.ts\n#EXT-X-ENDLIST\n", during, at(4))
	lowered := restriction{}.begun(at(1)).ended(at(3))
	for _, s := range after.segments {
		for second := 0.0; second < 8; second += 0.5 {
			if got := lowered.applies(&seal{Born: s.born, Plays: s.plays}, at(second)); got != (s.sequence == 9) {
				t.Errorf("segment %d, asked for at %vs: restricted is %v", s.sequence, second, got)
			}
		}
	}
	for second, want := range map[float64]bool{0.9: false, 1: true, 2.9: true, 3: false} {
		if got := lowered.applies(&seal{Plays: 2 * time.Second}, at(second)); got != want {
			t.Errorf("on demand at %vs: restricted is %v", second, got)
		}
	}
}

func TestStandInNeverJoinsBytesThatAViewerHas(t *testing.T) {
	s := seal{content: content{Size: 960, Tag: `"high"`}, StandIn: &content{Size: 410}, Full: 960}
	for header, want := range map[[2]string]bool{
		{"Accept", "*/*"}: true, {"Range", "bytes=0-"}: true, {"If-None-Match", `"old"`}: true,
		{"Range", "bytes=100-"}: false, {"Range", "bytes=0-99"}: false, {"If-None-Match", `"high"`}: false,
	} {
		r := httptest.NewRequest(http.MethodGet, "/", nil)
		r.Header.Set(header[0], header[1])
		if how := s.serve(r, true); how.standsIn != want || float64(how.Size)*how.markup < 959.9 || s.serve(r, false).standsIn {
			t.Errorf("with %v: %+v", header, how)
		}
	}
}

func TestUpstreamSharesOnlyWhatAnyoneMayHave(t *testing.T) {
	for _, c := range []struct {
		path, header string
		life         time.Duration // zero if it is not shared
	}{
		{"/1.ts", "", otherLife}, {"/1.ts", "Cache-Control: max-age=30", 30 * time.Second}, {"/1.ts", "Cache-Control: no-cache", briefLife},
		{"/a.m3u8", "Cache-Control: max-age=86400", briefLife}, {"/a.m3u8", "Cache-Control: no-store", briefLife}, {"/a.zip", `Etag: "1"`, otherLife},
		{"/1.ts", "Cache-Control: Private", 0}, {"/1.ts", "Cache-Control: no-store", 0}, {"/1.ts", "Set-Cookie: a=b", 0}, {"/1.ts", "Vary: Cookie", 0},
		{"/a.m3u8", "Cache-Control: private, no-store", 0}, {"/1.ts", "Content-Type: text/html", 0}, {"/api/time", "", 0},
	} {
		response := &http.Response{StatusCode: http.StatusOK, Header: http.Header{}}
		if name, value, ok := strings.Cut(c.header, ": "); ok {
			response.Header.Set(name, value)
		}
		if life, _, shared := judge(c.path, response); shared != (c.life > 0) || shared && life != c.life {
			t.Errorf("%s with %q: shared is %v, for %v", c.path, c.header, shared, life)
		}
	}
}

func FuzzIndex(f *testing.F) {
	for _, text := range []string{masterText, liveText, mpdText} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		ix := readIndex(content{Path: "/tv/index.m3u8"}, text, nil, epoch)
		for _, s := range ix.segments {
			if s.path != cleanPath(s.path) || s.plays < 0 {
				t.Fatalf("segment %+v", s)
			}
		}
		if low := ix.lowestOnly(); low != nil && len(ix.variants) > 0 && len(readIndex(ix.content, low, nil, epoch).variants) >= len(ix.variants) {
			t.Fatalf("nothing was withheld from %q", text)
		}
		withContentSteering(text, ix.Path)
		cloneAt("a", "http://a.test", ix)
	})
}

func FuzzCleanPath(f *testing.F) {
	for _, seed := range []string{"/a/../../b", "//a/./b/", `/a\..\b`, "a", "/.potluck/x/../y"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, requested string) {
		if clean := cleanPath(requested); clean != "" && (cleanPath(clean) != clean || !path.IsAbs(clean) || strings.Contains(clean+"/", "/../")) {
			t.Fatalf("%q became %q", requested, clean)
		}
	})
}

func FuzzReports(f *testing.F) {
	f.Add([]byte(`{"load":5,"demand":9,"watched":["/a"]}` + "\n" + `{"load":-1}` + "\n"))
	f.Fuzz(func(t *testing.T, stream []byte) {
		_ = readReports(bytes.NewReader(stream), func(r report) bool {
			if r.Load < 0 || r.Demand < 0 || len(r.Watched) > maxWatched {
				t.Fatalf("it took %+v", r)
			}
			return true
		})
	})
}

func FuzzAdverts(f *testing.F) {
	f.Add([]byte(`{"url":"http://[::]:8482/x?y","capacity":5}`))
	f.Add([]byte(`{"url":"javascript:alert(1)"}`))
	f.Fuzz(func(t *testing.T, detail []byte) {
		for _, m := range readAdverts([]coordinator.Advert{{Holder: coordinator.Holder{ID: "a", Address: "192.0.2.1:1"}, Detail: detail}}) {
			scheme, host, _ := strings.Cut(m.URL, "://")
			if scheme != "http" && scheme != "https" || strings.ContainsAny(host, "/?#@\" \r\n") || m.ID != "a" {
				t.Fatalf("%q gave %+v", detail, m)
			}
		}
	})
}
