package streams

import (
	"fmt"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

const site = "https://a.test/"

func partOf(t *testing.T, s *Index, file string) coordinator.Part {
	t.Helper()
	part, ok := s.PartOf(s.Find(site + file))
	if !ok {
		t.Fatalf("%s is no part", file)
	}
	return part
}

func TestLiveHLSPartIsTheSameForEveryViewer(t *testing.T) {
	viewer := func(session, playlist string) *Index {
		s := learnt(t, NewIndex(), site+"master.m3u8", fmt.Sprintf(
			"#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n%[1]s/lo.m3u8?s=%[1]s\n#EXT-X-STREAM-INF:BANDWIDTH=2\n%[1]s/hi.m3u8?s=%[1]s\n", session))
		learnt(t, s, site+session+"/lo.m3u8?s="+session, "#EXTM3U\n#EXT-X-MEDIA-SEQUENCE:12\n#EXTINF:4,\n/lo.ts\n")
		return learnt(t, s, site+session+"/hi.m3u8?s="+session, "#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXT-X-MAP:URI=\"/init.mp4\"\n"+playlist)
	}
	early := viewer("A", "#EXT-X-MEDIA-SEQUENCE:10\n#EXTINF:4,\n/a.ts\n#EXT-X-GAP\n#EXTINF:4,\n/gap.ts\n#EXTINF:3.5,\n/c.ts\n"+
		"#EXT-X-PART:DURATION=1,URI=\"/d.0.ts\"\n#EXT-X-PRELOAD-HINT:TYPE=PART,URI=\"/d.1.ts\"\n")
	late := viewer("B", "#EXT-X-MEDIA-SEQUENCE:11\n#EXT-X-SKIP:SKIPPED-SEGMENTS=1\n#EXTINF:3.5,\n/c.ts\n#EXTINF:4,\n/d.ts\n")
	rendition := partOf(t, late, "c.ts").Rendition
	for file, position := range map[string]int64{"init.mp4": -1, "a.ts": 10, "c.ts": 12, "d.0.ts": 13, "d.1.ts": 13} {
		if got, want := partOf(t, early, file), (coordinator.Part{Rendition: rendition, Position: position}); got != want {
			t.Errorf("%s is %v, want %v", file, got, want)
		}
	}
	if partOf(t, late, "c.ts").Position != 12 || partOf(t, late, "lo.ts").Rendition == rendition {
		t.Errorf("the late viewer has %v and %v", partOf(t, late, "c.ts"), partOf(t, late, "lo.ts"))
	}
	if got := early.DurationOf(early.Find(site+"c.ts"), "another device"); got != 3500*time.Millisecond {
		t.Errorf("a segment plays for %s", got)
	}
}

func TestDASHSegmentsAreAdjacentAsTheManifestMovesOn(t *testing.T) {
	const start, long, short = 48_000 * 1_700_000_000, 96_256, 95_232
	manifest := func(earlierPeriod, timeline string) *Index {
		return learnt(t, NewIndex(), site+"a.mpd", `<MPD type="dynamic">`+earlierPeriod+`<Period><AdaptationSet>
			<SegmentTemplate timescale="48000" media="$RepresentationID$_$Time$.m4s"><SegmentTimeline>`+timeline+`</SegmentTimeline></SegmentTemplate>
			<Representation id="a"/><Representation id="b"/></AdaptationSet></Period></MPD>`)
	}
	early := manifest(`<Period><AdaptationSet><SegmentTemplate media="ad$Number$.m4s" duration="2"/><Representation id="a"/></AdaptationSet></Period>`,
		fmt.Sprintf(`<S t="%d" d="%d" r="2"/><S d="%d"/>`, int64(start), long, short))
	late := manifest("", fmt.Sprintf(`<S t="%d" d="%d"/>`, int64(start+3*long), short))
	file := func(offset int64) string { return fmt.Sprintf("a_%d.m4s", start+offset) }
	want := partOf(t, early, file(0))
	for _, offset := range []int64{long, 2 * long, 3 * long, 3*long + short} {
		want.Position++
		if a, b := partOf(t, early, file(offset)), partOf(t, late, file(offset)); a != want || b != want {
			t.Errorf("at %d: %v and %v, want %v", offset, a, b, want)
		}
	}
	if ad := partOf(t, early, "ad7.m4s"); ad.Position != 7 || ad.Rendition == want.Rendition || partOf(t, early, "b_0.m4s").Rendition == want.Rendition {
		t.Errorf("other tracks are not apart: %v", ad)
	}
	if got := early.DurationOf(early.Find(site+file(3*long)), "device"); got != 1984*time.Millisecond {
		t.Errorf("the short segment plays for %s", got)
	}
}

func TestFileOfManySegmentsIsNoPart(t *testing.T) {
	s := learnt(t, NewIndex(), site+"a.m3u8",
		"#EXTM3U\n#EXTINF:4,\n#EXT-X-BYTERANGE:100@0\nall.ts\n#EXTINF:2,\n#EXT-X-BYTERANGE:200\nall.ts\n"+endList)
	learnt(t, s, site+"a.mpd", `<MPD><Period><AdaptationSet><Representation id="a"><BaseURL>all.mp4</BaseURL>
		<SegmentBase indexRange="0-99"/></Representation></AdaptationSet></Period></MPD>`)
	for _, file := range []string{"all.ts", "all.mp4", "a.m3u8", "unlisted.ts"} {
		if part, ok := s.PartOf(s.Find(site + file)); ok {
			t.Errorf("%s is %v", file, part)
		}
	}
	for span, want := range map[byterange.Span]time.Duration{{End: 100}: 4 * time.Second, {Start: 50, End: 900}: 4 * time.Second, {Start: 300, End: 400}: 0} {
		if got := s.DurationOfRange(s.Find(site+"all.ts"), "device", span); got != want {
			t.Errorf("%v plays for %s, want %s", span, got, want)
		}
	}
}
