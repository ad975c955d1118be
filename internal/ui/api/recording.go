package api

import (
	"net/http"

	"github.com/potluck-cache/potluck/internal/sites/youtube"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
	"github.com/potluck-cache/potluck/internal/ui/admin"
)

// ServeRecording adds the routes of `potluck record`.
func ServeRecording(server *admin.Server, handler *youtube.Handler) {
	admin.Route(server, "POST /api/v1/recording", func(*http.Request) (admin.None, error) {
		handler.StartRecording()
		return admin.None{}, nil
	})
	admin.Route(server, "DELETE /api/v1/recording", func(*http.Request) (sabr.Recording, error) {
		recording, err := handler.EndRecording()
		if err != nil {
			return recording, admin.Errorf(http.StatusNotFound, "%v", err)
		}
		return recording, nil
	})
}
