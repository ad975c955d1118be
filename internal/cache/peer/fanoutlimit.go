package peer

import (
	"slices"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/base/lru"
)

const (
	// Once maxFanout members have lately been sent the same bytes, the next is
	// asked to try them first. Else the first holder of a new video would serve the whole crowd.
	maxFanout      = 2
	fanoutWindow   = 30 * time.Second
	maxFanoutCells = 4096
)

// fanoutLimit remembers who was lately sent which part of which object.
type fanoutLimit struct{ sent *lru.Map[cell, recipients] }

type cell struct {
	object cachestore.ObjectID
	index  int64
}

type recipients struct {
	members []string
	since   time.Time
}

func newFanoutLimit() fanoutLimit { return fanoutLimit{lru.New[cell, recipients](maxFanoutCells)} }

// take counts member as a recipient of the bytes at offset. It reports false if others have used up the limit.
func (l fanoutLimit) take(object cachestore.ObjectID, offset int64, member string) (ok bool) {
	l.sent.Update(cell{object, offset / cachestore.ChunkSize}, func(r recipients) recipients {
		if time.Since(r.since) > fanoutWindow {
			r = recipients{since: time.Now()}
		}
		ok = slices.Contains(r.members, member)
		if !ok && len(r.members) < maxFanout {
			r.members, ok = append(r.members, member), true
		}
		return r
	})
	return ok
}
