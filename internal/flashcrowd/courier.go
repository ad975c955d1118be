package flashcrowd

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
)

const (
	// A push that finds its queue full is dropped. The child then fetches the files when a viewer asks.
	queuedPushes = 64
	pushTimeout  = 30 * time.Second
)

// courier carries pushes to a node's children, each in order and at its own speed.
type courier struct {
	peers *peers
	log   *slog.Logger

	running  sync.WaitGroup
	mu       sync.Mutex
	children map[coordinator.Holder]*outbox
}

// outbox has two queues, so that video on demand never holds up a live stream.
type outbox struct {
	live, onDemand chan push
	close          context.CancelFunc
}

func (c *courier) setChildren(ctx context.Context, children []coordinator.Holder) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for child, box := range c.children {
		if !slices.Contains(children, child) {
			box.close()
			delete(c.children, child)
		}
	}
	if c.children == nil {
		c.children = map[coordinator.Holder]*outbox{}
	}
	for _, child := range children {
		if c.children[child] != nil || ctx.Err() != nil {
			continue
		}
		ctx, cancel := context.WithCancel(ctx)
		box := &outbox{make(chan push, queuedPushes), make(chan push, queuedPushes), cancel}
		c.children[child] = box
		c.running.Go(func() { c.deliver(ctx, child, box.live) })
		c.running.Go(func() { c.deliver(ctx, child, box.onDemand) })
	}
}

// stop returns once no push is on its way. The context of setChildren must have ended.
func (c *courier) stop(ctx context.Context) {
	c.setChildren(ctx, nil)
	c.running.Wait()
}

func (c *courier) send(p push) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for child, box := range c.children {
		queue := box.live
		if len(p.Route) > 0 {
			queue = box.onDemand
			if p.Route[0] != child.ID {
				continue
			}
		}
		select {
		case queue <- p:
		default:
			c.log.Debug("a push was dropped, because the child is behind", "child", child.Address)
		}
	}
}

func (c *courier) deliver(ctx context.Context, child coordinator.Holder, queue <-chan push) {
	for {
		select {
		case <-ctx.Done():
			return
		case p := <-queue:
			limited, cancel := context.WithTimeout(ctx, pushTimeout)
			if err := tell(limited, c.peers, child, routePush, p); err != nil {
				c.log.Debug("a push failed", "child", child.Address, "cause", err)
			}
			cancel()
		}
	}
}
