package main

import (
	"fmt"
	"io"
	"net/http"

	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
)

type explainCommand struct {
	dataFlag
	jsonFlag
	URL string `arg:"" help:"A watch page, a stream or a file."`
}

func (e *explainCommand) Run(c console) error {
	client, err := e.find("client")
	if err != nil {
		return err
	}
	findings, err := admin.Call[[]relay.Finding](c.ctx, client, http.MethodPost, "/api/v1/explain", api.ExplainRequest{URL: e.URL})
	if err != nil {
		return err
	}
	return show(c, e.jsonFlag, findings, func(w io.Writer) {
		for _, finding := range findings {
			fmt.Fprintf(w, "%s\t%s\n", finding.Topic, printable(finding.Text))
		}
	})
}
