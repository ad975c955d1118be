package node

import (
	"context"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/youtube"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
	"github.com/potluck-cache/potluck/internal/ui/settings"
)

func (c *Client) youTube() site {
	handler := youtube.New(c.fetcher, c.relay, c.servesOthers(), c.youTubeOffOnCampus)
	c.onStopCall(handler.Close)
	c.youTubeHandler.Store(handler)
	c.publishYouTube("potluck_youtube_", func() youtube.Totals { return youtube.TotalsIn(handler.Counts()) })

	c.describe(func(_ context.Context, status *api.Status) {
		status.NoticeProblem("YouTube is not being played from the cache", handler.Trouble())
		if c.youTubeOffOnCampus() {
			status.Notice("Browsers play YouTube from YouTube, because the campus's operator has switched the cache's answers off.")
		}
	})
	c.admin.Flag("potluck_youtube_switched_off", "Whether players' rejections have switched SABR answers off.",
		func() bool { return handler.Trouble() != nil })
	labels := map[fetch.Holding]string{fetch.HoldsNothing: "none", fetch.HoldsOtherObjects: "other_format", fetch.HoldsObject: "same_format"}
	for holding, label := range labels {
		c.admin.Counter("potluck_youtube_formats_total", "Formats that viewers started, by what the campus held of the video.",
			func() float64 { return float64(handler.FormatsStarted(holding)) }, "held", label)
	}

	api.ServeRecording(c.admin, handler)
	return site{handles: youtube.Handles, Handler: handler, explain: handler.Explain}
}

func (c *Client) youTubeOffOnCampus() bool {
	if c.Identity == nil {
		return false
	}
	setting, _ := c.Identity.Setting(settings.YouTubeKey)
	return settings.YouTubeOff(setting)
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
	n.admin.Counter(prefix+"cached_bytes_total", "YouTube media given to viewers from disks and peers.",
		func() float64 { return float64(totals().Campus) })
	const originHelp = "YouTube media that came from YouTube, by the reason."
	n.admin.Counters(prefix+"origin_bytes_total", originHelp, []string{"reason"}, func(sample admin.Sample) {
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
