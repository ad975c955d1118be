package peer

import (
	"slices"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/base/lru"
)

const (
	// Once fairShare members have lately been sent the same bytes, the next is
	// asked to try them first. Else the first holder of a new video would serve the whole crowd.
	fairShare       = 2
	turnLife        = 30 * time.Second
	rememberedTurns = 4096
)

// turns remembers who was lately sent which part of which object.
type turns struct{ sent *lru.Map[cell, recipients] }

type cell struct {
	object cachestore.ObjectID
	index  int64
}

type recipients struct {
	members []string
	since   time.Time
}

func newTurns() turns { return turns{lru.New[cell, recipients](rememberedTurns)} }

// take counts member as a recipient of the bytes at offset. It reports false if others have had the fair share.
func (t turns) take(object cachestore.ObjectID, offset int64, member string) (ok bool) {
	t.sent.Update(cell{object, offset / cachestore.ChunkSize}, func(r recipients) recipients {
		if time.Since(r.since) > turnLife {
			r = recipients{since: time.Now()}
		}
		ok = slices.Contains(r.members, member)
		if !ok && len(r.members) < fairShare {
			r.members, ok = append(r.members, member), true
		}
		return r
	})
	return ok
}
