package api

import (
	"context"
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

// Explainer says what a site's handler does with a URL.
type Explainer func(context.Context, *url.URL) []relay.Finding

// ServeExplain adds the route of `potluck explain`. explainerFor returns nil for a host that is not cached.
func ServeExplain(server *admin.Server, explainerFor func(host string) Explainer) {
	admin.Route(server, "POST /api/v1/explain", func(r *http.Request) ([]relay.Finding, error) {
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
		if explain := explainerFor(target.Host); explain != nil {
			return explain(r.Context(), target), nil
		}
		text := "not cached: " + target.Hostname() + " is not a listed host; add it with --cache-host"
		return []relay.Finding{{Topic: "Decision", Text: text}}, nil
	})
}
