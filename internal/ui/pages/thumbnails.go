package pages

import (
	"context"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/internal/sites/youtube/search"
	"github.com/potluck-cache/potluck/internal/ui/admin"
)

const (
	thumbnailsPath = "/api/v1/thumbnails/"
	// thumbnailTimeout is short because a browser has few connections, and the page's own calls wait behind these.
	thumbnailTimeout = 3 * time.Second
)

// thumbnailURL is empty for other sites' videos, which have no picture.
func (c *Client) thumbnailURL(id string) string {
	if !search.IsVideoID(id) {
		return ""
	}
	return c.server.Signed(thumbnailsPath + id)
}

func (c *Client) serveThumbnails() {
	c.server.Handle("GET "+thumbnailsPath+"{id}", func(w http.ResponseWriter, r *http.Request) {
		picture, err := c.thumbnail(r.Context(), r.PathValue("id"))
		if err != nil {
			admin.WriteError(w, admin.Errorf(http.StatusNotFound, "there is no thumbnail: %v", err))
			return
		}
		w.Header().Set("Content-Type", "image/jpeg")
		w.Header().Set("Cache-Control", "private, max-age=3600")
		w.Write(picture)
	})
}

// thumbnail keeps a held video's picture with it, so the library works offline and the picture goes when the video does.
func (c *Client) thumbnail(ctx context.Context, id string) ([]byte, error) {
	note := "thumbnail " + id
	if picture, ok := c.Store.Note(note); ok {
		return picture, nil
	}
	ctx, cancel := context.WithTimeout(ctx, thumbnailTimeout)
	defer cancel()
	picture, err := search.Thumbnail(ctx, c.Upstream, id)
	if objects, _ := c.Store.Objects(id); err == nil && len(objects) > 0 {
		if object, ok := c.Store.Find(objects[0].ID); ok {
			defer object.Close()
			_ = object.SetNote(note, picture) // else it is fetched again
		}
	}
	return picture, err
}
