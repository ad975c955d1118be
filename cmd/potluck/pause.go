package main

import (
	"fmt"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
	"github.com/potluck-cache/potluck/internal/ui/settings"
)

const pauseRoute = "/api/v1/pause"

type pauseCommand struct {
	dataFlag
	Duration configs.Duration `arg:"" help:"How long, such as 15m, 2h or 1d. 0 resumes."`
}

func (p *pauseCommand) Run(c console) error {
	if p.Duration == 0 {
		return (&resumeCommand{p.dataFlag}).Run(c)
	}
	client, err := p.find("client")
	if err != nil {
		return err
	}
	pause, err := admin.Call[settings.Pause](c.ctx, client, http.MethodPut, pauseRoute, api.PauseRequest{Duration: p.Duration})
	if err == nil {
		fmt.Fprintf(c.err, "Paused until %s. Video plays straight from its site, and nothing is kept or shared.\n", formatTime(pause.Until))
	}
	return err
}

func formatTime(t time.Time) string { return t.Local().Format("15:04 on Mon 2 Jan") }

type resumeCommand struct{ dataFlag }

func (r *resumeCommand) Run(c console) error {
	client, err := r.find("client")
	if err != nil {
		return err
	}
	if _, err = admin.Call[admin.None](c.ctx, client, http.MethodDelete, pauseRoute, admin.None{}); err == nil {
		fmt.Fprintln(c.err, "Caching is on.")
	}
	return err
}
