package streams

import (
	"fmt"
	"net/url"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/internal/media/manifest"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/hostrule"
)

func learnt(t *testing.T, s *Index, address, text string) *Index {
	t.Helper()
	base, _ := url.Parse(address)
	m, err := manifest.Parse([]byte(text), base, noon)
	if err != nil {
		t.Fatal(err)
	}
	s.Learn(m, "device", hostrule.Rules{}.Resource(base), nil)
	return s
}

func TestStreamIsNamedAlikeForEveryViewer(t *testing.T) {
	idOf := func(address, folder string, first int, end string) string {
		s := learnt(t, NewIndex(), address, fmt.Sprintf("#EXTM3U\n#EXTINF:4,\n%s/%d.ts\n%s", folder, first, end))
		return s.Find(fmt.Sprintf("https://a.test%s/%d.ts", folder, first)).Stream.ID
	}
	if idOf("https://a.test/p?session=A", "/x", 1, endList) != idOf("https://a.test/p?session=B", "/x", 1, endList) {
		t.Error("a session in the query split one stream")
	}
	if idOf("https://a.test/p?session=A", "/x", 1, "") != idOf("https://a.test/p?session=B", "/x", 9, "") {
		t.Error("joining later split one live stream")
	}
	if idOf("https://a.test/p?id=1", "/x", 1, endList) == idOf("https://a.test/p?id=2", "/y", 1, endList) {
		t.Error("two streams that a query chooses were merged")
	}
}

func TestTemplateFindsItsSegmentsAndTheirSuccessors(t *testing.T) {
	s := NewIndex()
	for _, lecture := range []string{"1", "2"} {
		learnt(t, s, "https://a.test/"+lecture+"/a.mpd", `<MPD type="dynamic" timeShiftBufferDepth="PT20S"><Period><AdaptationSet>
			<SegmentTemplate media="$RepresentationID$_$Time$.m4s"><SegmentTimeline><S t="100" d="5" r="3"/></SegmentTimeline></SegmentTemplate>
			<Representation id="v1"/><Representation id="v10"/></AdaptationSet></Period></MPD>`)
	}
	at := s.Find("https://a.test/1/v10_110.m4s")
	var rest []string
	track, _ := s.TrackAt(at, "device")
	for segment := range track.From(at.Position) {
		rest = append(rest, segment.URL)
	}
	if got := fmt.Sprint(at.Stream.Title, at.KeepFor, rest); got != fmt.Sprint("1/a.mpd", 50*time.Second, []string{"https://a.test/1/v10_110.m4s", "https://a.test/1/v10_115.m4s"}) {
		t.Errorf("got %s", got)
	}
	if other, _ := s.TrackAt(at, "another device"); other.Template != nil {
		t.Error("one device was given the URLs of another's manifest")
	}
	if at := s.Find("https://a.test/3/v1_100.m4s"); at.Role != Unlisted {
		t.Errorf("a segment of an unseen stream was put in %s", at.Stream.Title)
	}
}

func TestBroadcastStartsAnewOnlyWhenItCannotBeTheSameOne(t *testing.T) {
	at := func(first, next int64, start time.Time) *manifest.Manifest {
		return &manifest.Manifest{Live: true, Refresh: 6 * time.Second, Position: manifest.Position{First: first, Next: next, Start: start}}
	}
	running := broadcast{}.next(at(5, 8, noon), noon)
	for name, c := range map[string]struct {
		manifest *manifest.Manifest
		after    time.Duration
		restarts bool
	}{
		"it moves on":            {at(6, 9, noon), 6 * time.Second, false},
		"an older copy is late":  {at(4, 7, noon), -time.Second, false},
		"its sequence goes back": {at(0, 9, noon), time.Second, true},
		"it gets shorter":        {at(5, 6, noon), time.Second, true},
		"DASH has a new start":   {at(5, 8, noon.Add(time.Hour)), time.Second, true},
		"nobody looked for long": {at(6, 9, noon), 19 * time.Second, true},
	} {
		if got := running.next(c.manifest, noon.Add(c.after)).since != running.since; got != c.restarts {
			t.Errorf("%s: restarted is %v", name, got)
		}
	}
}

const endList = "#EXT-X-ENDLIST\n"

var noon = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

func TestStreamKeepsItsEarlierNameUnlessItsManifestMayHoldASession(t *testing.T) {
	placeOf := func(master, variant string) Place {
		return learnt(t, NewIndex(), master, "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n"+variant).Find(master)
	}
	for _, master := range []string{"https://a.test/week1/master.m3u8", "https://a.test/0b5f6c1e-77aa-4c3e.hls/master.m3u8"} {
		if at := placeOf(master, "720p/index.m3u8"); at.Stream.ID != VideoFor(master, "").ID || at.Former != nil {
			t.Errorf("%s has a new name", master)
		}
	}
	ann, bob := placeOf("https://a.test/ann/a.m3u8", "https://cdn.test/v.m3u8"), placeOf("https://a.test/bob/a.m3u8", "https://cdn.test/v.m3u8")
	if ann.Stream.ID != bob.Stream.ID || ann.Former.ID != VideoFor("https://a.test/ann/a.m3u8", "").ID {
		t.Error("manifests that list the same are named apart, or the earlier name is lost")
	}
	live := learnt(t, NewIndex(), "https://a.test/hall/live.m3u8", "#EXTM3U\n#EXTINF:2,\n7.ts\n").Find("https://a.test/hall/7.ts")
	if live.Former != nil {
		t.Error("a live playlist beside its segments has a new name")
	}
}

func TestSessionInThePathOfEveryManifestDoesNotSplitAStream(t *testing.T) {
	idOf := func(session, variant, folder string, seconds int) string {
		top := "https://a.test/play/" + session + "/"
		s := learnt(t, NewIndex(), top+"master.m3u8", "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n"+variant+".m3u8")
		learnt(t, s, top+variant+".m3u8", fmt.Sprintf("#EXTM3U\n#EXTINF:%d,\n%s/0.ts\n%s", seconds, folder, endList))
		return s.Find("https://a.test" + folder + "/0.ts").Stream.ID
	}
	want := idOf("ann", "low", "/media/week1/low", 600)
	if idOf("bob", "low", "/media/week1/low", 600) != want || idOf("bob", "high", "/media/week1/high", 601) != want {
		t.Error("another session, or another variant, is another video")
	}
	if idOf("ann", "low", "/media/week2/low", 600) == want || idOf("ann", "low", "/media/week1/low", 900) == want {
		t.Error("another lecture is the same video")
	}
	if idOf("ann", "low", "/play/ann/low", 600) != VideoFor("https://a.test/play/ann/master.m3u8", "").ID {
		t.Error("a stream whose segments lie beside its manifest has a new name")
	}
}
