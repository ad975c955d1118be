package catalog

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/internal/crowd/crowdtest"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
)

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func parse(name, text string, previous *Manifest, now time.Time) *Manifest {
	return ParseManifest(protocol.FileInfo{Path: name}, []byte(text), previous, now)
}

func TestUntidyPlaylistsAreParsedLikeCleanOnes(t *testing.T) {
	for name, spoil := range map[string]func(string) string{
		"clean": strings.Clone,
		"BOM":   func(text string) string { return "\ufeff" + text },
		"CRLF":  func(text string) string { return strings.ReplaceAll(text, "\n", " \r\n\r\n") },
	} {
		wantVariants := []Variant{{"/tv/low q/index.m3u8", 410000, "avc1,mp4a"}, {"/tv/high/index.m3u8", 960000, "avc1,mp4a"}}
		if got := parse("/tv/master.m3u8", spoil(crowdtest.MasterPlaylist), nil, epoch).Variants; !reflect.DeepEqual(got, wantVariants) {
			t.Errorf("%s: variants %v", name, got)
		}
		wantSegments := []Segment{
			{Path: "/tv/7.ts", sequence: 7, duration: 2 * time.Second, listed: epoch},
			{Path: "/tv/8.ts", sequence: 8, duration: 1500 * time.Millisecond, listed: epoch},
		}
		got := parse("/tv/live.m3u8", spoil(crowdtest.LivePlaylist), nil, epoch)
		if !reflect.DeepEqual(got.Segments, wantSegments) || !got.Live || !got.selfContained {
			t.Errorf("%s: %+v", name, got)
		}
	}
}

func TestSegmentsWithAnInitAKeyOrARangeAreNotSelfContained(t *testing.T) {
	for _, tag := range []string{`#EXT-X-MAP:URI="init.mp4"`, `#EXT-X-KEY:METHOD=AES-128,URI="k"`, "#EXT-X-BYTERANGE:100@0"} {
		if parse("/a.m3u8", strings.Replace(crowdtest.LivePlaylist, "7.ts", tag+"\n7.ts", 1), nil, epoch).selfContained {
			t.Errorf("a playlist with %s was taken for self-contained", tag)
		}
	}
}

func TestLowestOnlyKeepsSoundAndUnknownTags(t *testing.T) {
	lines := strings.SplitAfter(crowdtest.MasterPlaylist, "\n")
	got := string(parse("/m.m3u8", crowdtest.MasterPlaylist, nil, epoch).lowestOnly())
	want := strings.Join(append(lines[:2], lines[4:]...), "")
	if got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
	dash := parse("/v/m.mpd", crowdtest.MPD, nil, epoch)
	got = string(dash.lowestOnly())
	want = strings.Replace(crowdtest.MPD, `<Representation id="hi" bandwidth="960000"/>`, "", 1)
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	first := dash.Segments[0]
	if len(dash.Segments) != 4 || first.Path != "/v/hi-1.m4s" || *first.rung != (Rung{960000, 410000, 960000, 960000, ""}) {
		t.Errorf("DASH segments: %+v", dash.Segments)
	}
	if got := parse("/a.m3u8", crowdtest.LivePlaylist, nil, epoch).lowestOnly(); got != nil {
		t.Errorf("a media playlist has a stand-in: %s", got)
	}
}

func TestLiveSegmentKeepsItsQualityWheneverItIsAskedFor(t *testing.T) {
	at := func(second float64) time.Time { return epoch.Add(time.Duration(second * float64(time.Second))) }
	before := parse("/a.m3u8", crowdtest.LivePlaylist, nil, at(0))
	during := parse("/a.m3u8", crowdtest.LivePlaylist+"#EXTINF:2,\n9.ts\n", before, at(2))
	after := parse("/a.m3u8", crowdtest.LivePlaylist+"#EXTINF:2,\n9.ts\n#EXTINF:2,\n10.ts\n#EXT-X-ENDLIST\n", during, at(4))
	lowered := protocol.Restriction{}.Begin(at(1)).End(at(3))
	for _, s := range after.Segments {
		for second := 0.0; second < 8; second += 0.5 {
			if got := lowered.Applies(&protocol.SignedMeta{Listed: s.listed, Duration: s.duration}, at(second)); got != (s.sequence == 9) {
				t.Errorf("segment %d, asked for at %vs: restricted is %v", s.sequence, second, got)
			}
		}
	}
	for second, want := range map[float64]bool{0.9: false, 1: true, 2.9: true, 3: false} {
		if got := lowered.Applies(&protocol.SignedMeta{Duration: 2 * time.Second}, at(second)); got != want {
			t.Errorf("on demand at %vs: restricted is %v", second, got)
		}
	}
}

func FuzzParseManifest(f *testing.F) {
	for _, text := range []string{crowdtest.MasterPlaylist, crowdtest.LivePlaylist, crowdtest.MPD} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		m := ParseManifest(protocol.FileInfo{Path: "/tv/index.m3u8"}, text, nil, epoch)
		for _, s := range m.Segments {
			if s.Path != protocol.CleanPath(s.Path) || s.duration < 0 {
				t.Fatalf("segment %+v", s)
			}
		}
		low := m.lowestOnly()
		if low != nil && len(m.Variants) > 0 && len(ParseManifest(m.FileInfo, low, nil, epoch).Variants) >= len(m.Variants) {
			t.Fatalf("nothing was withheld from %q", text)
		}
	})
}
