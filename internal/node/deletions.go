package node

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/ui/admin"
)

const maxDeletions = 1000

// DeletionRequest is the body of POST /api/v1/deletions.
type DeletionRequest struct {
	IDs []string `json:"ids"`
}

// Deletion is its answer. A video that the campus was never offered is deleted, and in neither other count.
type Deletion struct {
	Deleted        int `json:"deleted"`
	Acknowledged   int `json:"acknowledged"`
	Unacknowledged int `json:"unacknowledged"`
}

// offers reports whether the campus is told that a video is here.
func (c *Client) offers(video cachestore.VideoInfo) bool {
	return video.Shared && c.Member != nil && c.settings().Share
}

// deleteMany skips ids that are not held, since eviction may have come first.
func (c *Client) deleteMany(r *http.Request) (done Deletion, err error) {
	request, err := admin.Body[DeletionRequest](r)
	if err != nil {
		return done, err
	}
	if len(request.IDs) > maxDeletions {
		return done, admin.Errorf(http.StatusBadRequest, "one request deletes at most %d videos: send the rest in another", maxDeletions)
	}
	ids := slices.Compact(slices.Sorted(slices.Values(c.withSpares(request.IDs...))))
	offered := slices.DeleteFunc(slices.Clone(ids), func(id string) bool {
		video, held := c.Store.Video(id)
		return !held || !c.offers(video)
	})
	if len(offered) > 0 && c.Member.Delete(context.WithoutCancel(r.Context()), offered...) == nil {
		done.Acknowledged = len(offered)
	}
	done.Unacknowledged = len(offered) - done.Acknowledged
	for _, id := range ids {
		if failure := c.Store.Remove(id); failure == nil {
			done.Deleted++
		} else if !errors.Is(failure, cachestore.ErrNotHeld) {
			err = failure // the rest have been withdrawn, so they go all the same
		}
	}
	return done, err
}
