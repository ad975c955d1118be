package overlay

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/crowd/protocol"
	"github.com/potluck-cache/potluck/internal/member"
)

const (
	// A push that finds its queue full is dropped. The child then fetches the files when a viewer asks.
	queuedPushes = 64
	pushTimeout  = 30 * time.Second
)

// Pusher sends pushes to a server's children. Each child gets them in order, and at its own speed.
type Pusher struct {
	endpoint *Endpoint
	log      *slog.Logger
	senders  sync.WaitGroup

	mu       sync.Mutex
	children map[member.Contact]*childQueues
}

// childQueues are separate so that video on demand never delays a live stream.
type childQueues struct {
	live, onDemand chan protocol.Push
	cancel         context.CancelFunc
}

// NewPusher returns a Pusher with no children.
func NewPusher(endpoint *Endpoint, log *slog.Logger) *Pusher {
	return &Pusher{endpoint: endpoint, log: log, children: map[member.Contact]*childQueues{}}
}

// SetChildren replaces the children. Sending to a new one goes on until ctx ends.
func (p *Pusher) SetChildren(ctx context.Context, children []member.Contact) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for child, queues := range p.children {
		if !slices.Contains(children, child) {
			queues.cancel()
			delete(p.children, child)
		}
	}
	for _, child := range children {
		if p.children[child] == nil && ctx.Err() == nil {
			p.children[child] = p.startSenders(ctx, child)
		}
	}
}

func (p *Pusher) startSenders(ctx context.Context, child member.Contact) *childQueues {
	ctx, cancel := context.WithCancel(ctx)
	queues := &childQueues{
		live:     make(chan protocol.Push, queuedPushes),
		onDemand: make(chan protocol.Push, queuedPushes),
		cancel:   cancel,
	}
	p.senders.Go(func() { p.sendQueued(ctx, child, queues.live) })
	p.senders.Go(func() { p.sendQueued(ctx, child, queues.onDemand) })
	return queues
}

// Stop returns once no push is being sent. ctx is that of SetChildren, and must have ended.
func (p *Pusher) Stop(ctx context.Context) {
	p.SetChildren(ctx, nil)
	p.senders.Wait()
}

// Enqueue queues a push for the first child on its route, or for all if it has none. It never blocks.
func (p *Pusher) Enqueue(push protocol.Push) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for child, queues := range p.children {
		queue := queues.live
		if len(push.Route) > 0 {
			if push.Route[0] != child.ID {
				continue
			}
			queue = queues.onDemand
		}
		select {
		case queue <- push:
		default:
			p.log.Debug("a push was dropped, because the child is behind", "child", child.Address)
		}
	}
}

func (p *Pusher) sendQueued(ctx context.Context, child member.Contact, queue <-chan protocol.Push) {
	for {
		select {
		case <-ctx.Done():
			return
		case push := <-queue:
			p.send(ctx, child, push)
		}
	}
}

func (p *Pusher) send(ctx context.Context, child member.Contact, push protocol.Push) {
	ctx, cancel := context.WithTimeout(ctx, pushTimeout)
	defer cancel()
	if err := Send(ctx, p.endpoint, child, protocol.RoutePush, push); err != nil {
		p.log.Debug("a push failed", "child", child.Address, "cause", err)
	}
}
