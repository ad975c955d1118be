package crowds

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/crowd/controller"
	"github.com/potluck-cache/potluck/internal/crowd/origin"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestOriginScalesUpAndBackDown(t *testing.T) {
	n := newNetwork(t, 3, shortHold)
	tv := n.video(4)
	segment := n.base + "/tv/high/1.ts"
	Equal(t, "with no crowd, the server", server(get(t, segment)), n.base)

	n.set(swamped)
	n.until("a restriction", isRestricted)
	recruits := n.crowd().Surrogates
	for _, base := range []string{n.base, n.at(recruits[0]), n.at(recruits[1]), n.at(recruits[2])} {
		low := get(t, base+"/tv/high/1.ts")
		Equal(t, "quality under a restriction", quality(tv, 1, low), "low")
		Equal(t, "its caching headers", low.Header.Get("Cache-Control")+low.Header.Get("Etag")+low.Header.Get("Last-Modified"), "no-store")
		Equal(t, "the rest of a segment", string(get(t, base+"/tv/high/1.ts", "Range", "bytes=19000-").Bytes),
			string(tv.Segment("high", 1)[19000:]))
	}
	Equal(t, "the master lists the high variant", strings.Contains(string(get(t, n.base+"/tv/master.m3u8").Bytes), "high/"), true)
	metrics := string(get(t, "http://"+n.origin.AdminAddress+"/metrics").Bytes)
	Equal(t, "the metrics tell of it",
		strings.Contains(metrics, "\npotluck_crowd_restricted 1\n") && strings.Contains(metrics, "\npotluck_crowd_surrogates 3\n"), true)

	n.set(calm)
	n.until("the crowd to end", has(controller.ToDirect))
	if got := kinds(n.crowd()); !regexp.MustCompile(`^cdn (recruit )?restrict lift dismiss direct$`).MatchString(got) {
		t.Errorf("events: %s", got)
	}
	for _, late := range recruits {
		await(t, "a dismissal", func() bool { return n.surrogates[late.ID].Server.Status().Origin == "" })
		Equal(t, "a late viewer's playlist comes from", server(get(t, n.at(late)+"/tv/high/index.m3u8")), n.base)
		Equal(t, "a late viewer's quality", quality(tv, 1, get(t, n.at(late)+"/tv/high/1.ts")), "high")
	}
}

func TestNoCacheKeepsAStandInUnderTheHighName(t *testing.T) {
	n := newNetwork(t, 2, shortHold)
	tv := n.video(4)
	// One cache has a mediator. The other is no member, and is redirected like any player.
	caching := func(c *configs.Client) { c.CacheHost = []string{"127.0.0.1"} }
	caches := []*Client{n.Client("member", caching), Alone(t).Client("stranger", caching)}
	through := func(cache *Client, n string) Reply {
		return send(t, &http.Client{Transport: cache.Viewer.Transport}, http.MethodGet, n)
	}
	n.set(swamped)
	n.until("a restriction", isRestricted)
	for _, cache := range caches {
		for range 8 {
			Equal(t, "quality under a restriction", quality(tv, 2, through(cache, n.base+"/tv/high/2.ts")), "low")
		}
		Equal(t, "bytes in the cache", cache.Store.Usage().Bytes, 0)
	}
	n.set(calm)
	n.until("the quality to come back", func(c origin.Crowd) bool { return !c.Restricted })
	for _, cache := range caches {
		for range 4 {
			Equal(t, "quality afterwards", quality(tv, 2, through(cache, n.base+"/tv/high/2.ts")), "high")
		}
	}
	Equal(t, "the member does store the real segment", caches[0].Store.Usage().Bytes > 0, true)
}

func TestEveryServerChangesQualityAtTheSameLiveSegment(t *testing.T) {
	n := newNetwork(t, 3, shortHold)
	tv := lab.Stream{Dir: n.stream().Dir, Plays: 10 * time.Second, HighBytes: 19_200}
	Check(t, tv.WriteLive(0, 1))
	get(t, n.base+"/tv/high/index.m3u8")
	next := 1
	publish := func() {
		Check(t, tv.WriteLive(next, next+1))
		get(t, n.base+"/tv/high/index.m3u8")
		next++
	}
	n.set(swamped)
	n.until("a restriction", isRestricted)
	publish()
	publish()
	// Enough for all three, and little enough for high quality.
	n.set(2.1)
	n.until("the quality to come back", func(c origin.Crowd) bool { return !c.Restricted })
	publish()
	bases := []string{n.base}
	for _, s := range n.crowd().Surrogates {
		bases = append(bases, n.at(s))
	}
	for _, base := range bases {
		var got []string
		for number := range next {
			got = append(got, quality(tv, number, get(t, fmt.Sprintf("%s/tv/high/%d.ts", base, number))))
		}
		Equal(t, "qualities at "+base, strings.Join(got, " "), "high low low high")
	}
}

func TestStreamsThatCannotBeSwappedLoseTheirHighVariants(t *testing.T) {
	n := newNetwork(t, 1)
	encode := func(name string, options ...string) {
		Check(t, os.MkdirAll(filepath.Join(n.root, filepath.Dir(name)), 0o755))
		FFmpeg(t, slices.Concat([]string{"-f", "lavfi", "-i", "testsrc2=size=160x90:rate=10:duration=2",
			"-c:v", "libx264", "-preset", "ultrafast", "-g", "10"},
			options, []string{filepath.Join(n.root, name)})...)
	}
	const master = "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=960000\nhigh.m3u8\n#EXT-X-STREAM-INF:BANDWIDTH=410000\nlow.m3u8\n"
	for folder, lowOptions := range map[string][]string{
		"aligned": nil, "late": {"-output_ts_offset", "5"}, "longer": {"-hls_time", "2"}, "fragmented": {"-hls_segment_type", "fmp4"},
		"other-streams": {"-hls_segment_options", "mpegts_start_pid=300"},
	} {
		hls := []string{"-hls_time", "1", "-hls_playlist_type", "vod"}
		encode(folder+"/high.m3u8", hls...)
		encode(folder+"/low.m3u8", append(hls, lowOptions...)...)
		n.write(folder+"/master.m3u8", master)
	}
	encode("dash/stream.mpd", "-map", "0", "-map", "0", "-b:v:0", "960k", "-b:v:1", "410k",
		"-adaptation_sets", "id=0,streams=v", "-seg_duration", "1")
	n.raise(swamped, isRestricted)

	for _, base := range []string{n.base, n.at(n.crowd().Surrogates[0])} {
		for _, folder := range []string{"aligned", "late", "longer", "fragmented", "other-streams"} {
			listed, segment := get(t, base+"/"+folder+"/master.m3u8"), get(t, base+"/"+folder+"/high0.ts")
			Equal(t, folder+": the high variant is listed", strings.Contains(string(listed.Bytes), "high.m3u8"), folder == "aligned")
			Equal(t, folder+": the master may not be stored", listed.Header.Get("Cache-Control") == "no-store", folder != "aligned")
			Equal(t, folder+": a segment was swapped", segment.Header.Get("Potluck-Quality") == "low", folder == "aligned")
		}
		mpd := string(get(t, base+"/dash/stream.mpd").Bytes)
		Equal(t, "the MPD has the low quality alone",
			strings.Count(mpd, "<Representation") == 1 && strings.Contains(mpd, `bandwidth="410000"`), true)
	}
	FFmpeg(t, "-http_persistent", "0", "-i", n.base+"/fragmented/master.m3u8", "-f", "null", "-")
}

func TestOriginFindsItsRealCapacity(t *testing.T) {
	n := prepare(t)
	n.volunteer()
	n.volunteer()
	tv := lab.Stream{Dir: n.stream().Dir, Plays: time.Second, HighBytes: 48_000}
	Check(t, tv.WriteVideo(60))
	// The link carries five viewers, and the origin is told that it carries a hundred.
	link := configs.Rate(5 * tv.Rate())
	var err error
	n.origin, err = n.AddPublisher("publisher", link, func(c *configs.Origin) {
		c.Root, c.Capacity, c.ReportInterval = n.root, 20*link, configs.Duration(250*time.Millisecond)
	})
	Check(t, err)
	Check(t, n.origin.AwaitVolunteers(2))
	audience := &lab.Audience{Playlist: "http://" + n.origin.Address + "/tv/high/index.m3u8", Stream: tv}
	audience.Resize(t.Context(), 12)
	defer audience.Resize(context.Background(), 0)
	n.until("surrogates", has(controller.ToCDN))
	crowd := n.crowd()
	Equal(t, "events", strings.HasPrefix(kinds(crowd), "saturated "), true)
	if found := crowd.Origin.Capacity; found > 3*int64(link) {
		t.Errorf("it rates a link of %d at %d", link, found)
	}
}

func TestViewersWhoReadSlowlyDoNotLookLikeAFullLink(t *testing.T) {
	if _, err := os.Stat("/proc/net/tcp"); err != nil {
		t.Skip("only Linux says what a connection waits for")
	}
	t.Parallel()
	root := t.TempDir()
	Check(t, lab.Stream{Dir: root, Plays: time.Second, HighBytes: 8_000_000}.WriteVideo(1))
	publisher := startAlone(t, func(c *configs.Origin) {
		c.Root, c.Capacity, c.ReportInterval = root, 1e9, configs.Duration(100*time.Millisecond)
	})
	var viewers sync.WaitGroup
	for range 8 {
		viewers.Go(func() {
			if response, err := following.Get("http://" + publisher.Address + "/high/0.ts"); err != nil {
				t.Error(err)
			} else {
				t.Cleanup(func() { response.Body.Close() })
			}
		})
	}
	viewers.Wait()
	reports := len(publisher.Server.Crowd().History)
	await(t, "twenty reports", func() bool { return len(publisher.Server.Crowd().History) > reports+20 })
	Equal(t, "they are still being sent to", publisher.Server.Totals().Served.Load() < publisher.Server.Totals().Asked.Load(), true)
	Equal(t, "events", kinds(publisher.Server.Crowd()), "")
}
