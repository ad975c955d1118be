package httpcache

import (
	"fmt"
	"net/url"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/internal/manifest"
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
