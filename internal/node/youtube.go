package node

import (
	"context"
	"net/http"

	"github.com/potluck-cache/potluck/internal/admin"
	"github.com/potluck-cache/potluck/internal/fetch"
	"github.com/potluck-cache/potluck/internal/youtube"
	"github.com/potluck-cache/potluck/internal/youtube/sabr"
)

func (c *Client) youTube() site {
	handler := youtube.New(c.fetcher, c.relay, c.servesOthers())
	c.onStopCall(handler.Close)

	c.describe(func(_ context.Context, status *Status) {
		status.notice("YouTube is not being played from the cache", handler.Trouble())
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
