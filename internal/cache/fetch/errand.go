package fetch

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
)

// lingerLimit bounds how long a fill outlives its viewer for the sake of its followers.
const lingerLimit = 30 * time.Second

// errand is what a Reader shares with the fills that it starts, which may outlive it.
type errand struct {
	*Fetcher
	item   Item
	object *cachestore.Object
	users  atomic.Int32
	// speculative: no viewer waits for the bytes, so they are neither claimed nor waited for.
	speculative bool

	offers offers
	// scouted, if set, stands in for the first look-up.
	scouted atomic.Pointer[coordinator.Found]
	// holders is how many members have the video or are fetching it, as last heard.
	holders atomic.Int32
	// crowded: others want the same bytes at the same time, so claims come before look-ups.
	crowded atomic.Bool
	// company: others have had the video, so the origin is asked for a little at a time.
	company atomic.Bool
	// disputed: a peer contradicted held bytes or the origin's, so the origin decides from here on.
	disputed atomic.Bool

	// originSample is set by Verify, before any fill starts.
	originSample Sample

	// One fill at a time uses these, each after the one before has ended.
	line      *originLine
	standby   *originLine // the answer to the viewer's own request, while another line is in use
	originRun int64       // bytes in a row that came from the origin
}

func (e *errand) release() {
	if e.users.Add(-1) == 0 {
		e.hangUp()
		e.line, e.standby = e.standby, nil
		e.hangUp()
		e.object.Close()
	}
}

func (e *errand) usesCampus() bool { return e.onCampus() && e.item.Shared() && !e.disputed.Load() }

// leave detaches a reader. A fill that nobody here or elsewhere waits for is stopped,
// unless it has every byte: stopping would then only break a connection that the next fill needs.
func (f *Fetcher) leave(running *fill) {
	f.mu.Lock()
	defer f.mu.Unlock()
	running.readers--
	if running.readers > 0 || running.ctx.Err() != nil || running.hasAll() {
		return
	}
	if !running.promise.Followed() {
		running.cancel()
		return
	}
	linger := time.AfterFunc(lingerLimit, running.cancel)
	context.AfterFunc(running.ctx, func() { linger.Stop() })
}

// put stores a chunk, and offers the video to the campus if it may be shared.
func (e *errand) put(chunk cachestore.Chunk, data []byte) error {
	if len(chunk.Receipt) == 0 && e.campus != nil {
		e.crossExamine(chunks.SpanOf(chunk), data)
	}
	e.arrive(chunk)
	if err := e.object.Put(chunk, data); err != nil {
		return err
	}
	if !e.item.Shared() {
		return nil
	}
	if e.onCampus() && e.campus.OnStored != nil && !e.item.Fleeting {
		e.campus.OnStored(e.item.Video.ID, e.object.ID(), e.item.Object.Length)
	}
	if e.object.Shared() {
		return nil
	}
	if err := e.store.SetShared(e.item.Video.ID, true); err != nil || e.item.Shared() {
		return err
	}
	return e.store.SetShared(e.item.Video.ID, false) // it was withdrawn just now
}
