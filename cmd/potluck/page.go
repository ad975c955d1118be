package main

import (
	"fmt"
	"io"

	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
)

// pageCommand does not start a browser: the link would show in its arguments, which other users can read.
type pageCommand struct {
	dataFlag
	jsonFlag
}

func (p *pageCommand) Run(c console) error {
	role, err := p.find("client", "master", "parent", "dns", "origin", "surrogate")
	if err != nil {
		return err
	}
	if _, err := admin.Get[api.Status](c.ctx, role, "/api/v1/status"); err != nil {
		return err
	}
	return show(c, p.jsonFlag, map[string]string{"url": role.Link()}, func(w io.Writer) { fmt.Fprintln(w, role.Link()) })
}
