package main

import (
	"fmt"
	"io"

	"github.com/potluck-cache/potluck/internal/node"
)

type versionCommand struct{ jsonFlag }

func (v *versionCommand) Run(c console) error {
	return show(c, v.jsonFlag, map[string]string{"version": node.Version()}, func(w io.Writer) { fmt.Fprintln(w, "potluck", node.Version()) })
}
