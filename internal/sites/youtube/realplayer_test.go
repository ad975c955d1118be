package youtube_test

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"text/template"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/demo/ytwire"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// These tests run YouTube's own web player in Chromium, against the mock. docs/youtube.md says how to get it.

const realScript = "/s/player/00000000/player_es6.vflset/en_US/base.js"

var (
	realPage   = template.Must(template.ParseFiles("testdata/realplayer.html"))
	watchFlags = regexp.MustCompile(`(?s)"WEB_PLAYER_CONTEXT_CONFIG_ID_KEVLAR_WATCH":.*?"serializedExperimentFlags":("[^"]*")`)
)

// realCampus returns a campus, and a video whose page runs the real player.
func realCampus(t testing.TB, seconds int) (*Campus, lab.Video) {
	t.Helper()
	path := os.Getenv("POTLUCK_YOUTUBE_PLAYER")
	if path == "" {
		SkipLoudly(t, "YouTube's own player was not run: set POTLUCK_YOUTUBE_PLAYER to its base.js, as docs/testing.md says")
	}
	script, err := os.ReadFile(path)
	Check(t, err)
	flags := experimentFlags(t)
	campus := New(t)
	campus.Origin.Mux.HandleFunc("GET www.youtube.com"+realScript, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/javascript; charset=utf-8")
		w.Write(script)
	})
	video := lab.Video{ID: "realplayer0", Tracks: []lab.Track{Encode(t, "mp4", 144, seconds), Encode(t, "mp4", 360, seconds), Encode(t, "mp4", 0, seconds)}}
	for i, itag := range []int{160, 134, 140} { // the player knows formats by these
		video.Tracks[i].Itag = itag
	}
	video.Script = lab.Script{Ads: true, Page: func(answer []byte) []byte {
		var page bytes.Buffer
		realPage.Execute(&page, map[string]string{"Answer": string(answer), "Script": realScript, "Version": lab.PlayerVersion, "Flags": flags})
		return page.Bytes()
	}}
	campus.YouTube.Add(video)
	return campus, video
}

// experimentFlags returns, as a JSON string, those of a saved YouTube page if one is named.
func experimentFlags(t testing.TB) string {
	path := os.Getenv("POTLUCK_YOUTUBE_PAGE")
	if path == "" {
		return `"html5_use_ump=true&html5_enable_sabr_format_selection=true&html5_sabr_request_limit_per_period=20"`
	}
	page, err := os.ReadFile(path)
	Check(t, err)
	match := watchFlags.FindSubmatch(page)
	if match == nil {
		t.Fatalf("%s has no flags for the player: save a page of www.youtube.com as HTML", path)
	}
	return string(match[1])
}

// watch loads a video's page, acts as a viewer, and returns how often the picture stopped for want of media.
func watch(browser *Browser, video lab.Video, actions string) (stalls int) {
	browser.Open("https://www.youtube.com/watch?v=" + video.ID)
	return Eval[int](browser, "(async () => {"+actions+"; return stalls })()")
}

func TestRealPlayerPlaysFromANeighbour(t *testing.T) {
	t.Parallel()
	campus, video := realCampus(t, 180)
	download(t, campus.Client("neighbour"), video)
	campus.Announced(1)
	client := campus.Client("viewer")
	var stalls int
	served := client.Measure(func() {
		stalls = watch(NewBrowser(t, client.Address, client.Dir), video, `
			await playTo(22);
			for (const to of [100, 60, 140]) { player.seekTo(to, true); await sleep(0.5); await playTo(to + 4) }
			player.pauseVideo(); await sleep(8); player.playVideo(); await playTo(146);
			player.setPlaybackQualityRange("tiny", "tiny");
			await until("the picked quality", () => picture().videoHeight == 144);
			await playTo(155); player.seekTo(175, true);
			await until("the end", () => player.getPlayerState() == 0)`)
	})
	t.Logf("served %+v\n%s", served, explain(t, client, "https://youtu.be/"+video.ID))
	Equal(t, "stalls", stalls, 0)
	Equal(t, "rejections", rejections(t, client), 0)
	if served.Peer < 2*served.Origin {
		t.Error("most of the video should come from the neighbour")
	}
}

// BenchmarkRealPlayer plays a video to its end in real time, on automatic quality, while a neighbour holds all of it.
func BenchmarkRealPlayer(b *testing.B) {
	for _, minutes := range []int{3, 10} {
		b.Run(fmt.Sprint(minutes, "min"), func(b *testing.B) {
			campus, video := realCampus(b, 60*minutes)
			download(b, campus.Client("neighbour"), video)
			campus.Announced(1)
			var stalls int
			var played int64
			for b.Loop() {
				client := campus.Client(rand.Text())
				stalls += watch(NewBrowser(b, client.Address, client.Dir), video, `
					await playTo(1);
					while (player.getPlayerState() != 0) {
						const next = picture().currentTime + 30;
						await until("more of the video", () => picture().currentTime > next || player.getPlayerState() == 0);
					}`)
				played += lab.Video{Tracks: video.Tracks[1:]}.Size()
			}
			b.ReportMetric(100*float64(campus.YouTube.MediaSent())/float64(played), "%from-origin")
			b.ReportMetric(float64(stalls), "stalls")
		})
	}
}

func TestRealPlayerRecoversFromASegmentThatItCannotDecode(t *testing.T) {
	t.Parallel()
	campus, video := realCampus(t, 180)
	good := video.Tracks[1]
	data := Slice(good.Content, 0, good.Content.Size())
	index, err := ytwire.ReadIndex(data, good.Content.Size())
	Check(t, err)
	segment := data[index.Segments[6].Offset:index.Segments[7].Offset]
	media := segment[bytes.Index(segment, []byte("mdat"))+4:]
	copy(media, bytes.Repeat([]byte{0xff}, len(media)))
	spoilt := lab.Video{ID: video.ID, Tracks: []lab.Track{good, video.Tracks[2]}}
	spoilt.Tracks[0].Content = bytes.NewReader(data)
	campus.YouTube.Add(spoilt)
	// A gateway is not audited, so no audit can catch the segment before the player meets it.
	download(t, campus.Gateway("neighbour", func(c *configs.Client) { c.NoSpares = true }), spoilt)
	campus.Announced(1)
	campus.YouTube.Add(video)

	client := campus.Client("viewer")
	Equal(t, "stalls", watch(NewBrowser(t, client.Address, client.Dir), video, `await playTo(42)`), 0)
	Eventually(t, "the player's report", func() bool {
		return strings.Contains(explain(t, client, "https://youtu.be/"+video.ID), "it reported a format error")
	})
}

// buildUnordered builds a Potluck that writes the fields of its messages out of order.
func buildUnordered(t *testing.T) Binary {
	const ordering = "cmp.Compare(a.Number, b.Number)"
	dir, source := t.TempDir(), filepath.Join(Root(), "internal", "sites", "youtube", "sabr", "message.go")
	text, err := os.ReadFile(source)
	Check(t, err)
	contains(t, string(text), ordering)
	changed, overlay, binary := filepath.Join(dir, "message.go"), filepath.Join(dir, "overlay.json"), filepath.Join(dir, "potluck")
	Check(t, os.WriteFile(changed, bytes.Replace(text, []byte(ordering), []byte("0 * "+ordering), 1), 0o600))
	text, err = json.Marshal(map[string]map[string]string{"Replace": {source: changed}})
	Check(t, err)
	Check(t, os.WriteFile(overlay, text, 0o600))
	Run(t, "go", "build", "-C", Root(), "-overlay", overlay, "-o", binary, "./cmd/potluck")
	return Binary(binary)
}

func TestRealPlayerThatFreezesIsNoticedAndAReloadPlays(t *testing.T) {
	t.Parallel()
	campus, video := realCampus(t, 180)
	binary, dir := buildUnordered(t), t.TempDir()
	address := binary.Start(t, "run", dir, campus.ClientFlags()...).Status.Listen
	viewer := NewViewer(t, address, dir)
	answer, err := viewer.Ask(t.Context(), video.ID)
	Check(t, err)
	for i, track := range video.Tracks {
		Check(t, viewer.Download(t.Context(), answer.StreamingData.Formats[i].URL, track.Content))
	}

	account := func() string { return binary.Output(t, "explain", "--data", dir, "https://youtu.be/"+video.ID) }
	browser := NewBrowser(t, address, dir)
	watch(browser, video, `await sleep(25)`) // its experiment flags decide whether it freezes for good or times out
	Eventually(t, "the rejection to be noticed", func() bool { return strings.Contains(account(), "Rejected") })
	Equal(t, "stalls after a reload", watch(browser, video, `await playTo(35)`), 0)
	Equal(t, "rejections", Metric(t, dir, fmt.Sprintf(`potluck_youtube_playbacks_total{%s,verdict="rejected"}`, versionLabel)), 1)
}
