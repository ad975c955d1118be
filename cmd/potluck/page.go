package main

import (
	"fmt"
	"io"

	"github.com/potluck-cache/potluck/internal/node"
	"github.com/potluck-cache/potluck/internal/ui/admin"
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
	if _, err := admin.Get[node.Status](c.ctx, role, "/api/v1/status"); err != nil {
		return err
	}
	return show(c, p.jsonFlag, map[string]string{"url": role.Link()}, func(w io.Writer) { fmt.Fprintln(w, role.Link()) })
}
