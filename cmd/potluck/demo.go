package main

import (
	"errors"

	"github.com/potluck-cache/potluck/internal/demo/demos"
)

type demoCommand struct {
	Show  string `arg:"" optional:"" enum:"campus,crowd" default:"campus" help:"campus: three viewers share one video. crowd: an origin rides out a flash crowd."`
	Video string `placeholder:"FILE" help:"Play your own file instead of the built-in clip."`
	Keep  bool   `help:"Stay up afterwards, for a look around."`
}

func (d *demoCommand) Run(c console) error {
	if d.Show == "campus" {
		return demos.Campus(c.ctx, c.out, demos.CampusOptions{Video: d.Video, Keep: d.Keep})
	}
	if d.Video != "" {
		return usageError{errors.New("the crowd plays a stream of its own: leave out --video, or publish your stream with `potluck origin`")}
	}
	return demos.Crowd(c.ctx, c.out, d.Keep)
}
