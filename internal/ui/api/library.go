package api

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/sites/youtube/search"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/settings"
)

// Video is one entry of GET /api/v1/videos.
type Video struct {
	ID       string    `json:"id"`
	Title    string    `json:"title"`
	Bytes    int64     `json:"bytes"`
	Length   int64     `json:"length"`
	Path     string    `json:"path"`
	Shared   bool      `json:"shared"`
	Pinned   bool      `json:"pinned"`
	LastUsed time.Time `json:"last_used"`
	// Files is set for a stream, whose Length covers only the files that are held.
	Files int `json:"files,omitempty"`
}

// StreamFiles counts the files of a stream. It is 0 for a video whose whole length is known.
func StreamFiles(v cachestore.VideoInfo) int {
	if v.Objects < 2 || search.IsVideoID(v.ID) {
		return 0
	}
	return v.Objects
}

// Library lists, pins and deletes the videos that a client holds.
type Library struct {
	Store *cachestore.Store
	// Member is nil for a cache that stands alone.
	Member   *coordinator.Member
	Settings *settings.User
	Log      *slog.Logger
}

// Serve adds the library's routes.
func (l *Library) Serve(server *admin.Server) {
	admin.Route(server, "GET /api/v1/videos", func(*http.Request) ([]Video, error) {
		videos := []Video{}
		for _, v := range l.Store.Videos() {
			videos = append(videos, Video{
				ID: v.ID, Title: v.Title, Bytes: v.Bytes, Length: v.Length, Path: v.Path,
				Shared: v.Shared && l.Settings.Values().Share, Pinned: v.Pinned, LastUsed: v.LastUsed, Files: StreamFiles(v),
			})
		}
		return videos, nil
	})
	admin.Route(server, "DELETE /api/v1/videos/{id}", func(r *http.Request) (admin.None, error) {
		return changedVideo(r, l.Delete(context.WithoutCancel(r.Context()), r.PathValue("id")))
	})
	admin.Route(server, "POST /api/v1/deletions", l.deleteMany)
	for method, pinned := range map[string]bool{http.MethodPut: true, http.MethodDelete: false} {
		admin.Route(server, method+" /api/v1/videos/{id}/pin", func(r *http.Request) (admin.None, error) {
			return changedVideo(r, l.Store.SetPinned(r.PathValue("id"), pinned))
		})
	}
}

func changedVideo(r *http.Request, err error) (admin.None, error) {
	if errors.Is(err, cachestore.ErrNotHeld) {
		err = admin.Errorf(http.StatusNotFound, "there is no video %q: `potluck videos` lists them", r.PathValue("id"))
	}
	return admin.None{}, err
}

// Offers reports whether the campus is told that a video is here.
func (l *Library) Offers(video cachestore.VideoInfo) bool {
	return video.Shared && l.shares()
}

func (l *Library) shares() bool { return l.Member != nil && l.Settings.Values().Share }
