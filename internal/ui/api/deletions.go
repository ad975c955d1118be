package api

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/spares"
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

// Delete removes a video once the campus has acknowledged that it is going. Off campus it does so at once.
func (l *Library) Delete(ctx context.Context, id string) error {
	outcome := cachestore.ErrNotHeld
	for _, id := range l.withSpares(id) {
		video, held := l.Store.Video(id)
		if !held {
			continue
		}
		if l.Offers(video) && l.Member.Online() {
			if err := l.Member.Delete(ctx, id); err != nil {
				l.Log.Info("a deletion was not acknowledged; the campus will hear of it later", "cause", err)
			}
		}
		if err := l.Store.Remove(id); err != nil && !errors.Is(err, cachestore.ErrNotHeld) { // eviction may have come first
			return err
		}
		outcome = nil
	}
	return outcome
}

// deleteMany skips ids that are not held, since eviction may have come first.
func (l *Library) deleteMany(r *http.Request) (done Deletion, err error) {
	request, err := admin.Body[DeletionRequest](r)
	if err != nil {
		return done, err
	}
	if len(request.IDs) > maxDeletions {
		return done, admin.Errorf(http.StatusBadRequest, "one request deletes at most %d videos: send the rest in another", maxDeletions)
	}
	ids := slices.Compact(slices.Sorted(slices.Values(l.withSpares(request.IDs...))))
	offered := slices.DeleteFunc(slices.Clone(ids), func(id string) bool {
		video, held := l.Store.Video(id)
		return !held || !l.Offers(video)
	})
	if len(offered) > 0 && l.Member.Delete(context.WithoutCancel(r.Context()), offered...) == nil {
		done.Acknowledged = len(offered)
	}
	done.Unacknowledged = len(offered) - done.Acknowledged
	for _, id := range ids {
		if failure := l.Store.Remove(id); failure == nil {
			done.Deleted++
		} else if !errors.Is(failure, cachestore.ErrNotHeld) {
			err = failure // the rest have been withdrawn, so they go all the same
		}
	}
	return done, err
}

// withSpares adds the spare copies of videos that are to be deleted.
func (l *Library) withSpares(ids ...string) []string {
	for _, id := range ids {
		if spare, held := l.Store.Video(spares.StoredID(id)); held {
			ids = append(ids, spare.ID)
		}
	}
	return ids
}
