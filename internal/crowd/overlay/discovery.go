package overlay

import (
	"context"
	"encoding/json"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
	"github.com/potluck-cache/potluck/internal/member"
)

const advertiseInterval = time.Second

// Discovery advertises a role at the master, and lists the others. It keeps the last list, so a crowd outlasts the master.
type Discovery struct {
	observer *coordinator.Observer
	changed  wait.Waker
	others   atomic.Pointer[[]protocol.Advert]
	tried    atomic.Bool
}

// NewDiscovery returns a Discovery that knows of nobody.
func NewDiscovery(observer *coordinator.Observer) *Discovery {
	d := &Discovery{observer: observer, changed: wait.NewWaker()}
	d.others.Store(new([]protocol.Advert))
	return d
}

// Adverts returns the latest list, which the caller must not change.
func (d *Discovery) Adverts() []protocol.Advert { return *d.others.Load() }

// Ready reports whether the master has been asked once, with or without success.
func (d *Discovery) Ready() bool { return d.tried.Load() }

// Refresh advertises again at once, after the role's own advert has changed.
func (d *Discovery) Refresh() { d.changed.Wake() }

// Run keeps the role advertised until ctx ends.
func (d *Discovery) Run(ctx context.Context, self func() protocol.Advert) {
	for !d.observer.Ready() {
		if !wait.For(ctx, 10*time.Millisecond) {
			break
		}
	}
	d.advertise(ctx, self())
	for d.changed.Wait(ctx, wait.Jitter(advertiseInterval)) {
		d.advertise(ctx, self())
	}
	d.withdraw(ctx)
}

func (d *Discovery) advertise(ctx context.Context, self protocol.Advert) {
	detail, _ := json.Marshal(self.Offer)
	listed, err := d.observer.Advertise(ctx, self.Address, detail)
	if err == nil { // the observer reports a master that is out of reach
		d.others.Store(new(parseAdverts(listed)))
	}
	d.tried.Store(true)
}

func (d *Discovery) withdraw(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), advertiseInterval/2)
	defer cancel()
	_, _ = d.observer.Advertise(ctx, "", nil) // else the advert expires
}

func parseAdverts(listed []coordinator.Advert) (adverts []protocol.Advert) {
	for _, raw := range listed {
		advert := protocol.Advert{Contact: member.Contact(raw.Holder)}
		if err := json.Unmarshal(raw.Detail, &advert.Offer); err != nil {
			continue
		}
		if resolved, ok := advert.Resolve(protocol.HostOf(advert.Address)); ok {
			adverts = append(adverts, resolved)
		}
	}
	return adverts
}
