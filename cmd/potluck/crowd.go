package main

import (
	"fmt"
	"io"

	"github.com/alecthomas/kong"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/crowd/origin"
	"github.com/potluck-cache/potluck/internal/crowd/surrogate"
	"github.com/potluck-cache/potluck/internal/node"
)

type originCommand struct {
	Flags roleFlags[configs.Origin] `embed:""`
}

func (o *originCommand) Run(c console, command *kong.Context) error {
	if err := o.Flags.load(command); err != nil {
		return err
	}
	origin, err := node.StartOrigin(o.Flags.Settings, c.env(o.Flags.Settings.Common))
	if err != nil {
		return err
	}
	return c.runUntilStopped(&origin.Node)
}

type surrogateCommand struct {
	Flags roleFlags[configs.Surrogate] `embed:""`
}

func (s *surrogateCommand) Run(c console, command *kong.Context) error {
	newCAGiven := s.Flags.Settings.NewCA
	if err := s.Flags.load(command); err != nil {
		return err
	}
	env := c.env(s.Flags.Settings.Common)
	env.NewCAFromFile = !newCAGiven
	surrogate, err := node.StartSurrogate(s.Flags.Settings, env)
	if err != nil {
		return err
	}
	return c.runUntilStopped(&surrogate.Node)
}

func writeOrigin(w io.Writer, origin *origin.Status) {
	quality := "full quality"
	if origin.Restricted {
		quality = "lowered quality"
	}
	fmt.Fprintf(w, "Crowd\t%s, %s; %s recruited, %d more on offer\n",
		origin.Mode, quality, count(origin.Surrogates, "surrogate"), origin.Volunteers)
	fmt.Fprintf(w, "Load\t%s of %s; the next step up is at %s\n",
		configs.Rate(origin.Load).Bits(), configs.Rate(origin.Capacity).Bits(), configs.Rate(origin.Upper).Bits())
}

func writeSurrogate(w io.Writer, post *surrogate.Status) {
	if post.Origin == "" {
		fmt.Fprintf(w, "Crowd\tnone; offering %s\n", configs.Rate(post.Capacity).Bits())
		return
	}
	fmt.Fprintf(w, "Crowd\tserving %s, at %s of %s; %s stored\n",
		printable(post.Origin), configs.Rate(post.Load).Bits(), configs.Rate(post.Capacity).Bits(), configs.Size(post.Stored))
}
