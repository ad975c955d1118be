package node

import (
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/sites/youtube"
	"github.com/potluck-cache/potluck/internal/ui/admin"
)

const (
	youTubeSetting = "youtube"
	// The page shows this many reasons and player versions. The API and the metrics have them all.
	reasonsShown, playersShown = 5, 5
)

// YouTubeSwitch is the body of PUT /api/v1/youtube, and the campus's setting.
type YouTubeSwitch struct {
	// Answers says whether clients may answer YouTube's player from the cache.
	Answers *bool `json:"answers"`
}

// CampusYouTube is the answer to GET /api/v1/youtube.
type CampusYouTube struct {
	Answers bool `json:"answers"`
	// Totals add up the members' reports from Since, when this leader was elected.
	Since time.Time `json:"since"`
	youtube.Totals
}

// switchedOff takes a setting that it cannot read for "off", which is safe.
func switchedOff(setting json.RawMessage) bool {
	var value YouTubeSwitch
	return len(setting) > 0 && (json.Unmarshal(setting, &value) != nil || value.Answers != nil && !*value.Answers)
}

func (m *Master) serveYouTube() {
	admin.Route(m.admin, "GET /api/v1/youtube", func(r *http.Request) (CampusYouTube, error) {
		campus, err := m.Coordinator.Overview(r.Context())
		if err != nil {
			return CampusYouTube{}, err
		}
		return m.campusYouTube(r.Context(), &campus)
	})
	admin.Route(m.admin, "PUT /api/v1/youtube", m.switchYouTube)
	m.publishYouTube("potluck_campus_youtube_", func() youtube.Totals { return youtube.TotalsIn(m.leadersOverview().Counts) })
	m.describe(func(ctx context.Context, status *Status) {
		if status.Master.Campus != nil && !m.summariseYouTube(ctx, status.Master.Campus).Answers {
			status.Notices = append(status.Notices, "Browsers on campus play YouTube from YouTube, not from the cache: `potluck youtube on` ends that.")
		}
	})
}

func (m *Master) campusYouTube(ctx context.Context, campus *coordinator.Overview) (CampusYouTube, error) {
	setting, err := m.Coordinator.Setting(ctx, youTubeSetting)
	return CampusYouTube{Answers: !switchedOff(setting), Since: campus.Since, Totals: youtube.TotalsIn(campus.Counts)}, err
}

func (m *Master) switchYouTube(r *http.Request) (admin.None, error) {
	request, err := admin.Body[YouTubeSwitch](r)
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
	return admin.None{}, m.Coordinator.SetSetting(r.Context(), youTubeSetting, setting)
}

// summariseYouTube cuts the totals down to what a page shows.
func (m *Master) summariseYouTube(ctx context.Context, campus *coordinator.Overview) CampusYouTube {
	ctx, cancel := context.WithTimeout(ctx, statusPatience)
	defer cancel()
	summary, _ := m.campusYouTube(ctx, campus) // the page says so if the masters have no leader
	summary.Players = summary.Players[:min(len(summary.Players), playersShown)]
	if len(summary.Reasons) > reasonsShown+1 {
		others := youtube.ReasonTotal{Meaning: "of other reasons"}
		for _, part := range summary.Reasons[reasonsShown:] {
			others.Bytes += part.Bytes
		}
		summary.Reasons = append(slices.Clip(summary.Reasons[:reasonsShown]), others)
	}
	return summary
}
