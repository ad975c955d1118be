package main

import (
	"fmt"
	"io"
	"net/http"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
	"github.com/potluck-cache/potluck/internal/ui/settings"
)

const youTubePath = "/api/v1/youtube"

type youTubeCommand struct {
	dataFlag
	jsonFlag
	Show showYouTubeCommand `cmd:"" default:"1" help:"Show where YouTube's media came from, and what players made of the cache's answers."`
	Off  youTubeOffCommand  `cmd:"" help:"Have every browser on campus play YouTube from YouTube."`
	On   youTubeOnCommand   `cmd:"" help:"Let clients answer YouTube's player from the cache again."`
}

type showYouTubeCommand struct{}

func (showYouTubeCommand) Run(c console, flags *youTubeCommand) error {
	campus, err := callMaster[api.CampusYouTube](c, flags.dataFlag, http.MethodGet, youTubePath, admin.None{})
	if err != nil {
		return err
	}
	return show(c, flags.jsonFlag, campus, func(w io.Writer) {
		answers := "on"
		if !campus.Answers {
			answers = "off; `potluck youtube on` ends that"
		}
		fmt.Fprintf(w, "Answers\t%s\nSince\t%s\n", answers, formatTime(campus.Since))
		fmt.Fprintf(w, "From the campus\t%s of %s\n", configs.Size(campus.Campus), configs.Size(campus.All()))
		for _, part := range campus.Reasons {
			fmt.Fprintf(w, "From YouTube\t%s: %s (%s)\n", configs.Size(part.Bytes), part.Meaning, part.Reason)
		}
		for _, player := range campus.Players {
			fmt.Fprintf(w, "Player\t%s: accepted in %s, rejected in %d\n", player.Version, count(int(player.Accepted), "playback"), player.Rejected)
		}
	})
}

type youTubeOffCommand struct{}

func (youTubeOffCommand) Run(c console, flags *youTubeCommand) error {
	return flags.set(c, false, "Browsers on campus now play YouTube from YouTube.")
}

type youTubeOnCommand struct{}

func (youTubeOnCommand) Run(c console, flags *youTubeCommand) error {
	return flags.set(c, true, "Browsers on campus may play YouTube from the cache.")
}

func (y *youTubeCommand) set(c console, answers bool, done string) error {
	_, err := callMaster[admin.None](c, y.dataFlag, http.MethodPut, youTubePath, settings.YouTubeSwitch{Answers: &answers})
	if err == nil {
		fmt.Fprintln(c.err, done, "Clients hear of it within seconds.")
	}
	return err
}
