package node

import (
	"net/http"
	"net/url"

	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/sites/youtube"
	"github.com/potluck-cache/potluck/internal/ui/admin"
)

// ExplainRequest is the body of POST /api/v1/explain. It is a POST so that a signed URL stays out of request lines.
type ExplainRequest struct {
	URL string `json:"url"`
}

func (c *Client) serveExplain(sites []site) {
	admin.Route(c.admin, "POST /api/v1/explain", func(r *http.Request) ([]relay.Finding, error) {
		request, err := admin.Body[ExplainRequest](r)
		if err != nil {
			return nil, err
		}
		target, err := url.Parse(request.URL)
		if err != nil || target.Host == "" {
			return nil, admin.Errorf(http.StatusBadRequest, "that is not a whole URL: give it with its scheme, in quotes, as 'https://host/path'")
		}
		if youtube.Links(target.Host) {
			target.Host = "www.youtube.com"
		}
		for _, s := range sites {
			if s.handles(target.Host) {
				return s.explain(r.Context(), target), nil
			}
		}
		return []relay.Finding{{Topic: "Decision", Text: "not cached: " + target.Hostname() + " is not a listed host; add it with --cache-host"}}, nil
	})
}
