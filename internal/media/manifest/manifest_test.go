package manifest_test

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/internal/media/manifest"
)

const folder = "https://a.test/x/"

var (
	base, _ = url.Parse(folder + "m?token=T")
	now     = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
)

func spell(segments ...manifest.Segment) (words []string) {
	for _, s := range segments {
		word := strings.TrimPrefix(s.URL, folder)
		if s.Range.Len() > 0 {
			word += fmt.Sprintf("@%d-%d", s.Range.Start, s.Range.End)
		}
		words = append(words, word)
	}
	return words
}

// outline writes all that a manifest says on one line.
func outline(m *manifest.Manifest) string {
	var words []string
	if m.Live {
		words = append(words, fmt.Sprintf("live(%s,%s)", m.Refresh, m.Window))
	}
	for _, key := range m.Keys {
		words = append(words, "key:"+strings.TrimPrefix(key, folder))
	}
	for _, t := range m.Tracks {
		words = append(words, fmt.Sprintf("[%s %d %d]%s", t.Kind, t.Bandwidth, t.Height, strings.TrimPrefix(t.Playlist, folder)))
		words = append(append(words, spell(t.Init...)...), spell(t.Parts...)...)
		for segment := range t.Segments() {
			words = append(words, spell(segment)...)
		}
	}
	return strings.Join(words, " ")
}

func mpd(attributes, period string) string {
	return `<?xml version="1.0"?><MPD xmlns="urn:mpeg:dash:schema:mpd:2011" ` + attributes + "><Period>" + period + "</Period></MPD>"
}

const master = `#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="hi",NAME="a, b",URI="de.m3u8"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="hi",DEFAULT=YES,URI="en.m3u8"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="lo",URI="thin.m3u8"
#EXT-X-STREAM-INF:CODECS="a,BANDWIDTH=7",BANDWIDTH=900,RESOLUTION=1280x720,AUDIO="hi"
720.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=300,RESOLUTION=640x360,AUDIO="lo"
360.m3u8
#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=9,URI="i.m3u8"
`

var samples = map[string]struct{ text, want string }{
	"master": {master, "[audio 0 0]de.m3u8 [audio 0 0]en.m3u8 [audio 0 0]thin.m3u8 [video 900 720]720.m3u8 [video 300 360]360.m3u8 [trick 9 0]i.m3u8"},
	"range after the duration": {
		"#EXTM3U\n#EXTINF:2,\n#EXT-X-BYTERANGE:10@5\na.ts\n#EXTINF:2,\n#EXT-X-BYTERANGE:20\na.ts\n#EXT-X-ENDLIST", "[video 0 0] a.ts@5-15 a.ts@15-35",
	},
	"range before the duration": {
		"#EXTM3U\n#EXT-X-BYTERANGE:10@5\n#EXTINF:2,\na.ts\n#EXT-X-BYTERANGE:20\n#EXTINF:2,\na.ts\n#EXT-X-ENDLIST", "[video 0 0] a.ts@5-15 a.ts@15-35",
	},
	"live, encrypted, with a gap": {
		"#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXT-X-KEY:METHOD=AES-128,URI=\"k?a=1,2\"\n#EXT-X-MAP:URI=\"i.mp4\",BYTERANGE=\"9@1\"\n#EXT-X-GAP\n#EXTINF:4,\n0.m4s\n#EXTINF:3.5,é\n../1.m4s#t\n",
		"live(4s,7.5s) key:k?a=1,2 [video 0 0] i.mp4@1-10 https://a.test/1.m4s",
	},
	"low latency": {
		"#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXT-X-PART-INF:PART-TARGET=0.5\n#EXT-X-SKIP:SKIPPED-SEGMENTS=3\n#EXT-X-PART:URI=\"p\",BYTERANGE=\"5@0\"\n#EXT-X-PART:URI=\"p\",BYTERANGE=6\n#EXT-X-PRELOAD-HINT:TYPE=PART,URI=\"q\"\n",
		"live(500ms,12s) [video 0 0] p@0-5 p@5-11 q",
	},
	"variables": {
		"#EXTM3U\n#EXT-X-DEFINE:NAME=\"d\",VALUE=\"v1\"\n#EXT-X-DEFINE:QUERYPARAM=\"token\"\n#EXTINF:2,\n{$d}/a.ts?t={$token}\n#EXT-X-ENDLIST", "[video 0 0] v1/a.ts?t=T",
	},
	"template": {
		mpd(`mediaPresentationDuration="PT5S"`, `<AdaptationSet mimeType="audio/mp4"><SegmentTemplate duration="2" initialization="$RepresentationID$.mp4" media="$Bandwidth$-$Number%03d$$$.m4s?a=1&b"/>
			<Representation id="r" bandwidth="7"><SegmentTemplate startNumber="9"/></Representation></AdaptationSet>`),
		"[audio 7 0] r.mp4 7-009$.m4s?a=1&b 7-010$.m4s?a=1&b 7-011$.m4s?a=1&b",
	},
	"timeline": {
		mpd(`mediaPresentationDuration="PT20S"`, `<AdaptationSet><SegmentTemplate media="$Time$"><SegmentTimeline><S t="1" d="2" r="1"/><S t="10" d="5" r="-1"/></SegmentTimeline></SegmentTemplate><Representation/></AdaptationSet>`),
		"[video 0 0] 1 3 10 15",
	},
	"live template": {
		mpd(`type="dynamic" availabilityStartTime="2029-12-31T23:59:00Z" timeShiftBufferDepth="PT20S" minimumUpdatePeriod="PT2S"`, `<AdaptationSet><SegmentTemplate duration="10" media="$Number$"/><Representation/></AdaptationSet>`),
		"live(2s,20s) [video 0 0] 5 6",
	},
	"list and base URLs": {
		mpd("", `<BaseURL>p/</BaseURL><BaseURL>//b.test/</BaseURL><AdaptationSet><Representation height="9"><BaseURL> v.mp4 </BaseURL>
			<SegmentList><Initialization range="0-9"/><SegmentURL mediaRange="10-19"/><SegmentURL media="w.mp4"/></SegmentList></Representation></AdaptationSet>`),
		"[video 0 9] p/v.mp4@0-10 p/v.mp4@10-20 p/w.mp4 [video 0 9] https://b.test/v.mp4@0-10 https://b.test/v.mp4@10-20 https://b.test/w.mp4",
	},
}

func parse(t *testing.T, text string) *manifest.Manifest {
	t.Helper()
	m, err := manifest.Parse([]byte(text), base, now)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

// parseEveryWay checks that the text reads the same however it was saved.
func parseEveryWay(t *testing.T, text string) *manifest.Manifest {
	t.Helper()
	clean := strings.ReplaceAll(strings.TrimPrefix(text, "\uFEFF"), "\r\n", "\n")
	windows, wide := strings.ReplaceAll(clean, "\n", "\r\n"), "\xff\xfe"
	for _, r := range windows {
		wide += string([]byte{byte(r), byte(r >> 8)})
	}
	m := parse(t, text)
	for name, saved := range map[string]string{"clean": clean, "BOM": "\uFEFF" + clean, "CRLF": windows, "BOM and CRLF": "\uFEFF" + windows, "UTF-16": wide} {
		if outline(parse(t, saved)) != outline(m) {
			t.Errorf("it reads differently as %s", name)
		}
	}
	return m
}

func TestSamplesAreRead(t *testing.T) {
	for name, sample := range samples {
		t.Run(name, func(t *testing.T) {
			if got := outline(parseEveryWay(t, sample.text)); got != sample.want {
				t.Errorf("got  %s\nwant %s", got, sample.want)
			}
		})
	}
}

func TestQualityChoosesAPictureAndItsSound(t *testing.T) {
	for text, want := range map[string]string{
		"": "en 720", "Worst": "thin 360", "719p": "thin 360", "720": "en 720", "144p": "thin 360", "all": "de en thin 720 360",
	} {
		quality, err := manifest.ParseQuality(text)
		var got []string
		for _, track := range parse(t, master).Choose(quality) {
			got = append(got, strings.TrimSuffix(strings.TrimPrefix(track.Playlist, folder), ".m3u8"))
		}
		if err != nil || strings.Join(got, " ") != want {
			t.Errorf("%q chose %v, %v", text, got, err)
		}
	}
	if _, err := manifest.ParseQuality("hd"); err == nil {
		t.Error("hd was taken for a quality")
	}
}

func TestWhatCannotBeReadSaysWhy(t *testing.T) {
	for want, text := range map[string]string{
		"neither":            "<html>",
		"line 3: a byte":     "#EXTM3U\n\n#EXT-X-BYTERANGE:0@1\n",
		"XML cannot be read": "<MPD><Period",
		"more than 100000":   "#EXTM3U\n" + strings.Repeat("a\n", manifest.MaxEntries+1),
		"bytes of URLs":      "#EXTM3U\n#EXT-X-DEFINE:NAME=\"a\",VALUE=\"" + strings.Repeat("a", mib) + "\"\n" + strings.Repeat("{$a}", 1000),
		"larger than":        "#EXTM3U" + strings.Repeat(" ", manifest.MaxBytes),
	} {
		if _, err := manifest.Parse([]byte(text), base, now); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q in it", err, want)
		}
	}
}

const mib = 1 << 20

func FuzzParse(f *testing.F) {
	for _, sample := range samples {
		f.Add([]byte(sample.text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		m, err := manifest.Parse(text, base, now)
		if err != nil {
			return
		}
		if m.Refresh < 0 || m.Window < 0 {
			t.Errorf("refresh %s, window %s", m.Refresh, m.Window)
		}
		m.Choose(manifest.Best)
		for _, track := range m.Tracks {
			left := 100
			for segment := range track.Segments() {
				if segment.Range.Start < 0 || segment.Range.Len() < 0 {
					t.Errorf("a segment has the range %v", segment.Range)
				}
				if left--; left == 0 {
					break
				}
			}
		}
	})
}
