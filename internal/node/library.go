package node

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/sites/youtube/search"
	"github.com/potluck-cache/potluck/internal/ui/admin"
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

// streamFiles counts the files of a stream. It is 0 for a video whose whole length is known.
func streamFiles(v cachestore.VideoInfo) int {
	if v.Objects < 2 || search.IsVideoID(v.ID) {
		return 0
	}
	return v.Objects
}

func (c *Client) serveLibrary() {
	admin.Route(c.admin, "GET /api/v1/videos", func(*http.Request) ([]Video, error) {
		videos := []Video{}
		for _, v := range c.Store.Videos() {
			videos = append(videos, Video{v.ID, v.Title, v.Bytes, v.Length, v.Path, v.Shared && c.settings().Share, v.Pinned, v.LastUsed, streamFiles(v)})
		}
		return videos, nil
	})
	admin.Route(c.admin, "DELETE /api/v1/videos/{id}", func(r *http.Request) (admin.None, error) {
		return changedVideo(r, c.Delete(context.WithoutCancel(r.Context()), r.PathValue("id")))
	})
	admin.Route(c.admin, "POST /api/v1/deletions", c.deleteMany)
	for method, pinned := range map[string]bool{http.MethodPut: true, http.MethodDelete: false} {
		admin.Route(c.admin, method+" /api/v1/videos/{id}/pin", func(r *http.Request) (admin.None, error) {
			return changedVideo(r, c.Store.SetPinned(r.PathValue("id"), pinned))
		})
	}
}

func changedVideo(r *http.Request, err error) (admin.None, error) {
	if errors.Is(err, cachestore.ErrNotHeld) {
		err = admin.Errorf(http.StatusNotFound, "there is no video %q: `potluck videos` lists them", r.PathValue("id"))
	}
	return admin.None{}, err
}

// Delete removes a video once the campus has acknowledged that it is going. Off campus it does so at once.
func (c *Client) Delete(ctx context.Context, id string) error {
	outcome := cachestore.ErrNotHeld
	for _, id := range c.withSpares(id) {
		video, held := c.Store.Video(id)
		if !held {
			continue
		}
		if c.offers(video) && c.Member.Online() {
			if err := c.Member.Delete(ctx, id); err != nil {
				c.Log.Info("a deletion was not acknowledged; the campus will hear of it later", "cause", err)
			}
		}
		if err := c.Store.Remove(id); err != nil && !errors.Is(err, cachestore.ErrNotHeld) { // eviction may have come first
			return err
		}
		outcome = nil
	}
	return outcome
}
