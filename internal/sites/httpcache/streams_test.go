package httpcache

import (
	"fmt"
	"net/url"
	"testing"
	"testing/synctest"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/media/manifest"
)

func learnt(t *testing.T, s *streams, address, text string) *streams {
	t.Helper()
	base, _ := url.Parse(address)
	m, err := manifest.Parse([]byte(text), base, noon)
	if err != nil {
		t.Fatal(err)
	}
	s.learn(m, "device", rules{}.resource(base), nil)
	return s
}

func TestStreamIsNamedAlikeForEveryViewer(t *testing.T) {
	idOf := func(address, folder string, first int, end string) string {
		s := learnt(t, newStreams(), address, fmt.Sprintf("#EXTM3U\n#EXTINF:4,\n%s/%d.ts\n%s", folder, first, end))
		return s.find(fmt.Sprintf("https://a.test%s/%d.ts", folder, first)).stream.ID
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
	s := newStreams()
	for _, lecture := range []string{"1", "2"} {
		learnt(t, s, "https://a.test/"+lecture+"/a.mpd", `<MPD type="dynamic" timeShiftBufferDepth="PT20S"><Period><AdaptationSet>
			<SegmentTemplate media="$RepresentationID$_$Time$.m4s"><SegmentTimeline><S t="100" d="5" r="3"/></SegmentTimeline></SegmentTemplate>
			<Representation id="v1"/><Representation id="v10"/></AdaptationSet></Period></MPD>`)
	}
	at := s.find("https://a.test/1/v10_110.m4s")
	var rest []string
	track, _ := s.trackAt(at, "device")
	for segment := range track.From(at.position) {
		rest = append(rest, segment.URL)
	}
	if got := fmt.Sprint(at.stream.Title, at.lasts, rest); got != fmt.Sprint("1/a.mpd", 50*time.Second, []string{"https://a.test/1/v10_110.m4s", "https://a.test/1/v10_115.m4s"}) {
		t.Errorf("got %s", got)
	}
	if other, _ := s.trackAt(at, "another device"); other.Template != nil {
		t.Error("one device was given the URLs of another's manifest")
	}
	if at := s.find("https://a.test/3/v1_100.m4s"); at.role != unlisted {
		t.Errorf("a segment of an unseen stream was put in %s", at.stream.Title)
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

func TestSuspensionEndsAfterADayOrWhenTheRuleIsMended(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := &Handler{}
		wide := configs.HostRules{{Host: "a.test", TokenQuery: []string{"*"}}}
		want := func(when string, suspended int) {
			if got := len(h.SuspendedRules()); got != suspended || h.rules.current.Load().of("a.test").merges() != (suspended == 0) {
				t.Errorf("%s: %d rules are suspended", when, got)
			}
		}
		h.SetRules(wide)
		h.rules.suspend(h.rules.current.Load().of("a.test"))
		h.SetRules(wide)
		want("after the same rules are set again", 1)
		time.Sleep(suspendFor + time.Second)
		want("after a day", 0)
		h.rules.suspend(h.rules.current.Load().of("a.test"))
		h.SetRules(configs.HostRules{{Host: "a.test", TokenQuery: []string{"sig"}}})
		want("once it is mended", 0)
	})
}
