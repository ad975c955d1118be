package coordinator

import (
	"context"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"
)

// deletesAtOnce lets many deletions share one round of the parents' syncs.
const deletesAtOnce = 64

// DeleteMany is Delete for each video, at a pace that the parent allows. It
// returns how many were acknowledged before the first that was not.
func (m *Member) DeleteMany(ctx context.Context, videoIDs []string) (acknowledged int) {
	for _, id := range videoIDs {
		m.SetHeld(id, false)
	}
	parent := m.Parent()
	if len(videoIDs) == 0 || parent == "" || m.beat(ctx, parent) != nil {
		return 0
	}
	m.mu.Lock()
	version := m.version
	m.mu.Unlock()

	var count atomic.Int64
	pace := rate.NewLimiter(rate.Limit(heartbeatRate*3/4), heartbeatBurst/8)
	calls, ctx := errgroup.WithContext(ctx)
	calls.SetLimit(deletesAtOnce)
	for _, id := range videoIDs {
		if pace.Wait(ctx) != nil {
			break
		}
		calls.Go(func() error {
			ctx, cancel := context.WithTimeout(ctx, deleteTimeout+callTimeout)
			defer cancel()
			_, err := call[nothing](ctx, m.transport, parent, routeDelete, deleteRequest{Video: KeyOf(id), Version: version})
			if err == nil {
				count.Add(1)
			}
			return err
		})
	}
	_ = calls.Wait() // the count tells of a failure
	return int(count.Load())
}
