package api

import (
	"context"
	"encoding/json"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/sites/youtube"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/settings"
)

// CampusYouTube is the answer to GET /api/v1/youtube.
type CampusYouTube struct {
	Answers bool `json:"answers"`
	// Totals add up the members' reports from Since, when this leader was elected.
	Since time.Time `json:"since"`
	youtube.Totals
}

// ServeYouTube adds the routes for the campus's YouTube totals and switch.
func ServeYouTube(server *admin.Server, master *coordinator.Master) {
	admin.Route(server, "GET /api/v1/youtube", func(r *http.Request) (CampusYouTube, error) {
		campus, err := master.Overview(r.Context())
		if err != nil {
			return CampusYouTube{}, err
		}
		return YouTubeOf(r.Context(), master, &campus)
	})
	admin.Route(server, "PUT /api/v1/youtube", func(r *http.Request) (admin.None, error) { return switchYouTube(master, r) })
}

// YouTubeOf joins a campus's totals with its switch.
func YouTubeOf(ctx context.Context, master *coordinator.Master, campus *coordinator.Overview) (CampusYouTube, error) {
	setting, err := master.Setting(ctx, settings.YouTubeKey)
	return CampusYouTube{Answers: !settings.YouTubeOff(setting), Since: campus.Since, Totals: youtube.TotalsIn(campus.Counts)}, err
}

func switchYouTube(master *coordinator.Master, r *http.Request) (admin.None, error) {
	request, err := admin.Body[settings.YouTubeSwitch](r)
	if err != nil {
		return admin.None{}, err
	}
	if request.Answers == nil {
		return admin.None{}, admin.Errorf(http.StatusBadRequest, `send {"answers": true} or {"answers": false}`)
	}
	setting, err := json.Marshal(request)
	if err != nil {
		return admin.None{}, err
	}
	return admin.None{}, master.SetSetting(r.Context(), settings.YouTubeKey, setting)
}
