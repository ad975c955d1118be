package api

import (
	"encoding/json"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/potluck-cache/potluck/internal/media/manifest"
	"github.com/potluck-cache/potluck/internal/sites/httpcache"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/preload"
	"github.com/potluck-cache/potluck/internal/ui/admin"
)

const progressEvery = 100 * time.Millisecond

// FetchRequest is the body of POST /api/v1/fetch.
type FetchRequest struct {
	URL     string `json:"url"`
	Quality string `json:"quality,omitempty"`
	// Rate is in bytes a second.
	Rate int64 `json:"rate,omitempty"`
	Pin  bool  `json:"pin,omitempty"`
}

// FetchUpdate is one line of its answer. The last has Done or Error.
type FetchUpdate struct {
	preload.Progress
	Done  bool   `json:"done,omitempty"`
	Error string `json:"error,omitempty"`
}

// ServePreload adds the route that stores a file or a stream ahead of time.
func ServePreload(server *admin.Server, cache *httpcache.Handler, library *Library) {
	server.Handle("POST /api/v1/fetch", func(w http.ResponseWriter, r *http.Request) {
		order, err := preloadRequestIn(r)
		if err != nil {
			admin.WriteError(w, err)
			return
		}
		w.Header().Set("Content-Type", "application/x-ndjson")
		send := func(update FetchUpdate) {
			// A caller that has gone ends the request's context, and with it the preload.
			json.NewEncoder(w).Encode(update)
			http.NewResponseController(w).Flush()
		}
		seldom := rate.Sometimes{Interval: progressEvery}
		progress, err := preload.Run(r.Context(), cache, order, func(p preload.Progress) {
			seldom.Do(func() { send(FetchUpdate{Progress: p}) })
		})
		progress.Shared = progress.Shared && library.shares()
		if err != nil {
			send(FetchUpdate{Progress: progress, Error: strings.TrimSpace(err.Error())})
		} else {
			send(FetchUpdate{Progress: progress, Done: true})
		}
	})
}

func preloadRequestIn(r *http.Request) (order preload.Request, err error) {
	request, err := admin.Body[FetchRequest](r)
	if err != nil {
		return order, err
	}
	order.Rate, order.Pin = max(request.Rate, 0), request.Pin
	if order.URL, err = url.Parse(strings.TrimSpace(request.URL)); err != nil || order.URL.Host == "" {
		return order, admin.Errorf(http.StatusBadRequest, "that is not a whole URL: give it with its scheme, in quotes, as 'https://host/path'")
	}
	if order.Quality, err = manifest.ParseQuality(request.Quality); err != nil {
		return order, admin.Errorf(http.StatusBadRequest, "%v", err)
	}
	return order, nil
}
