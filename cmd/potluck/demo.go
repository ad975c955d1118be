package main

import "github.com/potluck-cache/potluck/internal/lab"

type demoCommand struct {
	Video string `placeholder:"FILE" help:"Play your own file instead of the built-in clip."`
	Keep  bool   `help:"Stay up afterwards, for a look around."`
}

func (d *demoCommand) Run(c console) error {
	return lab.Demo(c.ctx, c.out, lab.DemoOptions{Video: d.Video, Keep: d.Keep})
}
