package node

import (
	"context"
	"net/http"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/youtube"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
	"github.com/potluck-cache/potluck/internal/ui/admin"
)

func (c *Client) youTube() site {
	handler := youtube.New(c.fetcher, c.relay, c.servesOthers(), c.youTubeOffOnCampus)
	c.onStopCall(handler.Close)
	c.youTubeHandler.Store(handler)
	c.publishYouTube("potluck_youtube_", func() youtube.Totals { return youtube.TotalsIn(handler.Counts()) })

	c.describe(func(_ context.Context, status *Status) {
		status.notice("YouTube is not being played from the cache", handler.Trouble())
		if c.youTubeOffOnCampus() {
			status.Notices = append(status.Notices, "Browsers play YouTube from YouTube, because the campus's operator has switched the cache's answers off.")
		}
	})
	c.admin.Flag("potluck_youtube_switched_off", "Whether players' rejections have switched SABR answers off.", func() bool { return handler.Trouble() != nil })
	for holding, label := range map[fetch.Holding]string{fetch.HoldsNothing: "none", fetch.HoldsOtherObjects: "other_format", fetch.HoldsObject: "same_format"} {
		c.admin.Counter("potluck_youtube_formats_total", "Formats that viewers started, by what the campus held of the video.",
			func() float64 { return float64(handler.FormatsStarted(holding)) }, "held", label)
	}

	admin.Route(c.admin, "POST /api/v1/recording", func(*http.Request) (admin.None, error) {
		handler.StartRecording()
		return admin.None{}, nil
	})
	admin.Route(c.admin, "DELETE /api/v1/recording", func(*http.Request) (sabr.Recording, error) {
		recording, err := handler.EndRecording()
		if err != nil {
			return recording, admin.Errorf(http.StatusNotFound, "%v", err)
		}
		return recording, nil
	})
	return site{handles: youtube.Handles, Handler: handler, explain: handler.Explain}
}

func (c *Client) youTubeOffOnCampus() bool {
	if c.Identity == nil {
		return false
	}
	setting, _ := c.Identity.Setting(youTubeSetting)
	return switchedOff(setting)
}

// youTubeCounts may be called before the handler exists, since heartbeats start first.
func (c *Client) youTubeCounts() map[string]int64 {
	if handler := c.youTubeHandler.Load(); handler != nil {
		return handler.Counts()
	}
	return nil
}

// publishYouTube gives a client's totals and a campus's the same form.
func (n *Node) publishYouTube(prefix string, totals func() youtube.Totals) {
	n.admin.Counter(prefix+"cached_bytes_total", "YouTube media given to viewers from disks and peers.", func() float64 { return float64(totals().Campus) })
	n.admin.Counters(prefix+"origin_bytes_total", "YouTube media that came from YouTube, by the reason.", []string{"reason"}, func(sample admin.Sample) {
		for _, part := range totals().Reasons {
			sample(part.Bytes, string(part.Reason))
		}
	})
	const help = "Playbacks in which a version of YouTube's player accepted an answer from the cache, or rejected one."
	n.admin.Counters(prefix+"playbacks_total", help, []string{"player", "verdict"}, func(sample admin.Sample) {
		for _, player := range totals().Players {
			sample(player.Accepted, player.Version, "accepted")
			sample(player.Rejected, player.Version, "rejected")
		}
	})
}
