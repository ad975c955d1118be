package api

import (
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/settings"
)

const (
	maxPause = 7 * 24 * time.Hour
	// leastUpload catches a limit that was typed with no unit.
	leastUpload = 100_000 / 8
)

// SettingsChange is the body of PATCH /api/v1/settings. Sizes and rates are text, as in the config file.
type SettingsChange struct {
	MaxSize   *configs.Size `json:"max_size"`
	MaxUpload *configs.Rate `json:"max_upload"`
	Share     *bool         `json:"share"`
}

// PauseRequest is the body of PUT /api/v1/pause.
type PauseRequest struct {
	Duration configs.Duration `json:"duration"`
}

// ServeSettings adds the routes for a user's settings and pause.
func ServeSettings(server *admin.Server, user *settings.User) {
	admin.Route(server, "GET /api/v1/settings", func(*http.Request) (settings.Values, error) { return user.Values(), nil })
	admin.Route(server, "PATCH /api/v1/settings", func(r *http.Request) (settings.Values, error) { return changeSettings(user, r) })
	admin.Route(server, "PUT /api/v1/pause", func(r *http.Request) (settings.Pause, error) {
		request, err := admin.Body[PauseRequest](r)
		if err != nil {
			return settings.Pause{}, err
		}
		length := time.Duration(request.Duration)
		if length <= 0 || length > maxPause {
			return settings.Pause{}, admin.Errorf(http.StatusBadRequest, "a pause lasts up to 7 days: give a time such as 15m or 2h")
		}
		return user.PauseUntil(time.Now().Add(length).Round(0))
	})
	admin.Route(server, "DELETE /api/v1/pause", func(*http.Request) (admin.None, error) {
		_, err := user.PauseUntil(time.Time{})
		return admin.None{}, err
	})
}

func changeSettings(user *settings.User, r *http.Request) (settings.Values, error) {
	change, err := admin.Body[SettingsChange](r)
	if err != nil {
		return settings.Values{}, err
	}
	if change.MaxSize != nil {
		if err := settings.CheckQuota(*change.MaxSize); err != nil {
			return settings.Values{}, badRequest(err)
		}
	}
	if change.MaxUpload != nil && *change.MaxUpload > 0 && *change.MaxUpload < leastUpload {
		return settings.Values{}, admin.Errorf(http.StatusBadRequest,
			"an upload limit of %s/s is too slow for video: give a unit, as in 20Mbit, or turn sharing off", change.MaxUpload.Bits())
	}
	return user.Change(func(next *settings.Values) {
		if change.MaxSize != nil {
			next.MaxSize = int64(*change.MaxSize)
		}
		if change.MaxUpload != nil {
			next.MaxUpload = int64(*change.MaxUpload)
		}
		if change.Share != nil {
			next.Share = *change.Share
		}
	})
}
