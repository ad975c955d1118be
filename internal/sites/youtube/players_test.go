package youtube_test

import (
	"crypto/sha256"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestIndependentClientGetsExactTracksFromANeighbour(t *testing.T) {
	NodeModule(t, "googlevideo")
	for _, container := range []string{"mp4", "webm"} {
		t.Run(container, func(t *testing.T) {
			t.Parallel()
			campus := New(t)
			video := lab.Video{ID: "fiveminutes", Tracks: []lab.Track{Encode(t, container, 72, 300), Encode(t, container, 0, 300)}}
			video.Script = lab.Script{Hold: 100 * time.Millisecond}
			campus.YouTube.Add(video)
			want := "digests"
			for _, track := range video.Tracks {
				want += fmt.Sprintf(" %x", sha256.Sum256(Slice(track.Content, 0, track.Content.Size())))
			}
			download := func(client *Client) (cost int64) {
				before := campus.Origin.Sent()
				if got := Run(t, "node", "testdata/download.mjs", client.Address, filepath.Join(client.Dir, "ca.pem"), video.ID); !strings.Contains(got, want) {
					t.Fatalf("got %s\nwant %s", got, want)
				}
				Check(t, client.AwaitStored(video))
				return campus.Origin.Sent() - before
			}
			download(campus.Client("A"))
			campus.Announced(1)
			share := float64(download(campus.Client("B"))) / float64(video.Size())
			if t.Logf("B cost the origin %.1f%% of %d media bytes", 100*share, video.Size()); share >= 0.15 {
				t.Error("that is not under 15%")
			}
		})
	}
}

type playerReport struct {
	Stalls   int      `json:"stalls"`
	Corrupt  int      `json:"corrupt"`
	Audio    int      `json:"audio"`
	Requests int      `json:"requests"`
	Errors   []string `json:"errors"`
}

// deviceVideo plays, seeks, picks another quality, and plays to the end.
const deviceVideo = `(async () => {
	const until = async (what, done) => {
		for (const start = Date.now(); !done(); await new Promise((resolve) => setTimeout(resolve, 20)))
			if (Date.now() - start > 40000 || window.player?.report.errors.length) throw new Error("waiting for " + what + ": " + JSON.stringify(window.player?.report));
	};
	await until("the player", () => window.player);
	const video = player.video;
	await until("the start", () => video.currentTime > 0);
	video.playbackRate = 4;
	await until("the best quality", () => video.videoHeight == 144 && video.currentTime > 20);
	player.seek(70);
	await until("play after the seek", () => video.currentTime > 76);
	player.pick(72);
	await until("the picked quality", () => video.videoHeight == 72);
	await until("the end", () => video.ended);
	return {...player.report, corrupt: video.getVideoPlaybackQuality().corruptedVideoFrames ?? 0, audio: video.webkitAudioDecodedByteCount};
})()`

func TestChromiumPlaysSeeksAndChangesQualityThroughTwoClients(t *testing.T) {
	campus := New(t)
	video := lab.Video{ID: "inchromium", Script: lab.Script{Climb: true, Redirect: true, Hold: 200 * time.Millisecond},
		Tracks: []lab.Track{Encode(t, "webm", 144, 110), Encode(t, "mp4", 72, 110), Encode(t, "webm", 0, 110)}}
	campus.YouTube.Add(video)
	for i, name := range []string{"A", "B"} {
		client := campus.Client(name)
		browser := NewBrowser(t, client.Address, client.Dir)
		var report playerReport
		served := client.Measure(func() {
			browser.Open("https://www.youtube.com/watch?v=" + video.ID)
			report = Eval[playerReport](browser, deviceVideo)
		})
		t.Logf("%s: %+v, served %+v", name, report, served)
		if report.Stalls+report.Corrupt+len(report.Errors) > 0 || report.Audio == 0 {
			t.Errorf("%s did not play cleanly", name)
		}
		account := explain(t, client, "https://www.youtube.com/watch?v="+video.ID)
		if name == "B" && (served.Peer == 0 || strings.Contains(account, "(repeated)")) {
			t.Errorf("B's player did not take answers from the cache:\n%s", account)
		}
		campus.Announced(i + 1)
	}
}
