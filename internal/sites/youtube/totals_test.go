package youtube_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/sites/youtube"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
	"github.com/potluck-cache/potluck/internal/ui/settings"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestMasterAddsUpWhereYouTubeCameFrom(t *testing.T) {
	Long(t)
	campus, video, client := seeded(t, lab.Script{})
	master, err := admin.Find(campus.Master.Dir)
	Check(t, err)
	campus.Client("private", func(c *configs.Client) { c.NoShare = true }).Play(video)
	served := client.Play(video)
	client.Watch(campus.Upload("paid", lab.DRM, 5000))
	rejectOnce(t, client, video)

	var totals api.CampusYouTube
	reasons := map[youtube.Reason]int64{}
	Eventually(t, "the clients' reports", func() bool {
		totals, err = admin.Get[api.CampusYouTube](t.Context(), master, "/api/v1/youtube")
		for _, part := range totals.Reasons {
			reasons[part.Reason] = part.Bytes
		}
		return err == nil && reasons["rejected"] > 0 && len(totals.Players) > 0 && reasons["not-held"] == video.Size()
	})
	own := Metric(t, client.Dir, "potluck_youtube_cached_bytes_total")
	if totals.Campus != int64(own) || totals.Campus < served.Peer || served.Peer == 0 {
		t.Errorf("the campus gave %d bytes; the one sharing viewer counts %.0f, and first got %+v", totals.Campus, own, served)
	}
	Equal(t, "bytes of the paid video", reasons["protected"], 5000)
	Equal(t, "players", len(totals.Players), 1)
	Equal(t, "the player", totals.Players[0], youtube.PlayerTotal{Version: "WEB " + lab.PlayerVersion, Accepted: 1, Rejected: 1})
	Equal(t, "the metric of bytes", Metric(t, campus.Master.Dir, "potluck_campus_youtube_cached_bytes_total"), own)
	Equal(t, "the metric of reasons", Metric(t, campus.Master.Dir, `potluck_campus_youtube_origin_bytes_total{reason="protected"}`), 5000)
	Equal(t, "the metric of rejections", Metric(t, campus.Master.Dir, "potluck_campus_youtube_playbacks_total{"+versionLabel+`,verdict="rejected"}`), 1)
}

func TestOperatorSwitchesAnswersOffAndOn(t *testing.T) {
	Long(t)
	campus, video, client := seeded(t, lab.Script{})
	master, err := admin.Find(campus.Master.Dir)
	Check(t, err)
	set := func(answers bool) {
		_, err := admin.Call[admin.None](t.Context(), master, http.MethodPut, "/api/v1/youtube", settings.YouTubeSwitch{Answers: &answers})
		Check(t, err)
		Eventually(t, "the client to hear", func() bool {
			return strings.Contains(strings.Join(client.Status(t.Context()).Notices, ""), "operator has switched") != answers
		})
	}
	player := client.Open(video)
	step(t, player, "first-request")
	step(t, player, "cache")
	step(t, player, "cache")
	set(false)
	step(t, player, "campus-off")
	contains(t, strings.Join(campus.Master.Status(t.Context()).Notices, ""), "potluck youtube on")
	if client.Watch(video).Peer == 0 {
		t.Error("a plain GET needs no answer to be made, and should still be shared")
	}
	set(true)
	step(t, player, "cache")

	if _, err = admin.Call[admin.None](t.Context(), master, http.MethodPut, "/api/v1/youtube", admin.None{}); err == nil {
		t.Error("a request that names no state was taken")
	}
}
