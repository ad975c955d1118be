package youtube_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

const versionLabel = `player="WEB ` + lab.PlayerVersion + `"`

func rejections(t *testing.T, client *Client) float64 {
	t.Helper()
	return Metric(t, client.Dir, "potluck_youtube_playbacks_total{"+versionLabel+`,verdict="rejected"}`)
}

// rejectOnce plays to the end with a player that drops every answer from the cache.
func rejectOnce(t *testing.T, client *Client, video lab.Video) {
	t.Helper()
	player := client.Open(video)
	player.Drops = lab.StepResult.FromCache
	for _, want := range []string{"first-request", "cache", "repeated", "cache", "repeated", "rejected"} {
		step(t, player, want)
	}
	Check(t, player.PlayToEnd(t.Context()))
}

// held returns a video that the client has whole, without having answered a player.
func held(t *testing.T, campus *Campus, client *Client, id string) lab.Video {
	t.Helper()
	video := lab.Clip(id)
	campus.YouTube.Add(video)
	download(t, client, video)
	return video
}

func TestVersionThatNeverAcceptsIsSwitchedOffAlone(t *testing.T) {
	Long(t)
	campus, video, client := seeded(t, lab.Script{})
	rejectOnce(t, client, video)
	reloaded := client.Play(video)
	Equal(t, "bytes from the cache after a reload", reloaded.Disk+reloaded.Peer, 0)
	Equal(t, "notices after one", len(client.Status(t.Context()).Notices), 0)
	contains(t, explain(t, client, "https://youtu.be/"+video.ID), "Rejected: ", "it asked again")

	rejectOnce(t, client, held(t, campus, client, "second"))
	contains(t, strings.Join(client.Status(t.Context()).Notices, "\n"), "YouTube is not being played from the cache", lab.PlayerVersion, "potluck record")
	Equal(t, "the metric", Metric(t, client.Dir, "potluck_youtube_switched_off"), 1)
	Equal(t, "rejections", rejections(t, client), 2)

	third := held(t, campus, client, "third")
	old, next := client.Open(third), client.Open(third)
	next.URL = strings.Replace(next.URL, lab.PlayerVersion, "2.20270101.00.00", 1)
	for player, want := range map[*lab.Player]string{old: "switched-off", next: "cache"} {
		step(t, player, "first-request")
		step(t, player, want)
	}
}

func TestUnprovenVersionIsTriedOnTwoPlaybacksAtOnce(t *testing.T) {
	Long(t)
	_, video, client := seeded(t, lab.Script{})
	players := []*lab.Player{client.Open(video), client.Open(video), client.Open(video)}
	for i, want := range []string{"cache", "cache", "untried-player"} {
		step(t, players[i], "first-request")
		step(t, players[i], want)
	}
	step(t, players[0], "cache") // which shows that it took the first
	step(t, players[2], "cache")
}

func TestOtherSignsOfRejection(t *testing.T) {
	const restart = "4.8:qoe.restart::38.0:itag.160;seg.8;range.2045-2110;time.40.0-41.3;off.0;len.65;trg.onappenderr;merr.0;e.fmt.unplayable;bkg.0"
	for name, sign := range map[string]func(*Client, *lab.Player){
		"error in the URL": func(c *Client, p *lab.Player) {
			c.Do("POST", "https://www.youtube.com/api/stats/qoe?error=1.2:fmt.decode::0:a.1;b.2&cpn="+p.Nonce, nil)
		},
		"error in the body": func(c *Client, p *lab.Player) {
			c.Do("POST", "https://www.youtube.com/api/stats/qoe?cpn="+p.Nonce, []byte("session_token=x&error="+strings.ReplaceAll(restart, ":", "%3A")))
		},
		"range requests": func(c *Client, p *lab.Player) {
			c.Do("POST", strings.Replace(p.URL, "sabr=1", "ump=1&itag=160&lmt=1700000000000000&range=0-99", 1), []byte{0x78, 0})
		},
	} {
		t.Run(name, func(t *testing.T) {
			_, video, client := seeded(t, lab.Script{})
			player := client.Open(video)
			step(t, player, "first-request")
			sign(client, player) // the cache has not spoken yet, so it is not to blame
			step(t, player, "cache")
			sign(client, player)
			step(t, player, "rejected")
		})
	}
}

func TestReportsReachYouTubeWholeAndHarmlessOnesChangeNothing(t *testing.T) {
	Long(t)
	campus, video, client := seeded(t, lab.Script{})
	campus.Origin.Mux.HandleFunc("POST www.youtube.com/api/stats/qoe", func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, len(r.PostFormValue("error")))
	})
	player := client.Open(video)
	step(t, player, "first-request")
	for _, report := range []string{"22.7:qoe.restart::22.1:reattachOnConstraint.u", "62.1:net.connect::61.7:fmt.134", strings.Repeat("x", 1<<20)} {
		step(t, player, "cache")
		reply := client.Do("POST", "https://www.youtube.com/api/stats/qoe?cpn="+player.Nonce, []byte("error="+report), "Content-Type", "application/x-www-form-urlencoded")
		Equal(t, "what YouTube got", string(reply.Bytes), fmt.Sprint(len(report)))
	}
	step(t, player, "cache")
}

func TestReloadAfterAnAbortedAnswerPlaysFromYouTube(t *testing.T) {
	Long(t)
	campus := Alone(t)
	client := campus.Client("viewer")
	// The answer is more than the connection can take in unread, so the abort cannot come too late to be seen.
	video := lab.Video{ID: "aborted", Tracks: []lab.Track{Fragments(720, 6, 6<<20), Fragments(0, 6, 1000)}}
	campus.YouTube.Add(video)
	download(t, client, video)
	player := client.Open(video)
	step(t, player, "first-request")
	player.Aborts = lab.StepResult.FromCache
	if _, err := player.Step(t.Context()); !errors.Is(err, context.Canceled) {
		t.Fatalf("the answer ended with %v", err)
	}
	Eventually(t, "a reload to be taken for a rejection", func() bool {
		client.Ask(video)
		return strings.Contains(explain(t, client, "https://youtu.be/aborted"), "Rejected: ")
	})
	Equal(t, "bytes from the cache after the reload", client.Play(video).Disk, 0)
	Equal(t, "rejections", rejections(t, client), 1)
}

func TestSkippingAheadAndBackIsServedAndIsNoRejection(t *testing.T) {
	Long(t)
	campus, video, client := seeded(t, lab.Script{})
	player := client.Open(video)
	step(t, player, "first-request")
	requests := campus.Origin.Requests()
	for _, seconds := range []int64{60, 36, 130, 106, 200, 176} {
		player.SeekTo(seconds * 1000)
		for range 3 {
			step(t, player, "cache")
		}
	}
	Equal(t, "further requests to YouTube", campus.Origin.Requests(), requests)
	Equal(t, "rejections", rejections(t, client), 0)
}
