package origin

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/crowd/overlay"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
)

// surrogate is an origin's connection to a volunteer that it has recruited.
type surrogate struct {
	protocol.Advert
	load          *serverLoad
	since         time.Time
	configChanged wait.Waker
	disconnect    context.CancelFunc
	// disconnected is set once its reports have ended.
	disconnected atomic.Bool
}

func newSurrogate(volunteer protocol.Advert) *surrogate {
	return &surrogate{Advert: volunteer, load: newServerLoad(volunteer.Capacity), since: time.Now(), configChanged: wait.NewWaker()}
}

// surrogateTimeout is how long a surrogate may take to respond, or go without a report.
func (o *Origin) surrogateTimeout() time.Duration { return max(3*o.Interval, 5*time.Second) }

func (o *Origin) configFor(s *surrogate, t *topology) protocol.Config {
	self := o.advert()
	position := t.position(s)
	config := protocol.Config{
		Now:         time.Now(),
		Interval:    o.Interval,
		Origin:      self,
		Parent:      self.Contact,
		Children:    t.children(position),
		Restriction: t.restriction,
		Servers:     t.serverList,
	}
	if parent := t.parent(position); parent != nil {
		config.Parent = parent.Contact
	}
	return config
}

// enlist returns once the surrogate has accepted its position in planned, and from then on reads its reports.
func (o *Origin) enlist(ctx context.Context, s *surrogate, planned *topology) error {
	ctx, s.disconnect = context.WithCancel(ctx)
	idle := time.AfterFunc(o.surrogateTimeout(), s.disconnect)
	reports, err := overlay.Open(ctx, o.endpoint, s.Contact, protocol.RouteEnlist, o.configFor(s, planned))
	if err != nil {
		idle.Stop()
		s.disconnect()
		return err
	}
	o.tasks.Go(func() { o.sendConfigs(ctx, s) })
	o.tasks.Go(func() {
		defer reports.Close()
		err := protocol.ReadReports(reports, func(report protocol.Report) error {
			idle.Reset(o.surrogateTimeout())
			return o.handleReport(s, report)
		})
		s.disconnected.Store(true)
		o.Log.Debug("a surrogate's reports have ended", "surrogate", s.URL, "cause", err)
		idle.Stop()
		s.disconnect()
		o.surrogateLost.Wake()
	})
	return nil
}

func (o *Origin) handleReport(s *surrogate, report protocol.Report) error {
	s.load.update(time.Now(), report, o.Hold)
	o.prefetcher.enqueue(s, report.Watched)
	if o.Campus.Identity.Revoked(s.ID) {
		return errors.New("it has been revoked")
	}
	return nil
}

// sendConfigs sends the latest config after each change. It does not retry, because the topology is soon published again.
func (o *Origin) sendConfigs(ctx context.Context, s *surrogate) {
	for s.configChanged.Wait(ctx, protocol.Lease) {
		t := o.topology.Load()
		if t.position(s) < 0 {
			continue
		}
		callCtx, cancel := context.WithTimeout(ctx, o.surrogateTimeout())
		err := overlay.Send(callCtx, o.endpoint, s.Contact, protocol.RouteConfig, o.configFor(s, t))
		cancel()
		if err != nil {
			o.Log.Debug("a surrogate missed its orders", "surrogate", s.URL, "cause", err)
		}
	}
}

// dismiss does not wait for the surrogate. One that does not get the message stops when its lease ends.
func (o *Origin) dismiss(ctx context.Context, s *surrogate) {
	o.tasks.Go(func() {
		defer s.disconnect()
		ctx, cancel := context.WithTimeout(ctx, o.surrogateTimeout())
		defer cancel()
		_ = overlay.Send(ctx, o.endpoint, s.Contact, protocol.RouteDismiss, protocol.Empty{})
	})
}
