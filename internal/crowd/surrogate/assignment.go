package surrogate

import (
	"context"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/crowd/overlay"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
)

// minInterval bounds how often an origin can make a surrogate report.
const minInterval = 10 * time.Millisecond

// assignment is a surrogate's service to one origin, from its recruitment to its dismissal.
type assignment struct {
	surrogate *Surrogate
	originID  string
	ctx       context.Context
	cancel    context.CancelFunc

	configMu sync.Mutex // held to replace config
	config   atomic.Pointer[activeConfig]
	pusher   *overlay.Pusher

	files, manifests *lru.Map[string, *verifiedMeta] // by path
	flights          singleflight.Group
}

type activeConfig struct {
	protocol.Config
	received time.Time
	// parentCtx ends when the parent is replaced, which frees the fetches that wait on it.
	parentCtx    context.Context
	cancelParent context.CancelFunc
}

// beginAssignment keeps the assignment of an origin that has only restarted.
func (s *Surrogate) beginAssignment(call overlay.Call, config protocol.Config) (*assignment, error) {
	s.assignMu.Lock()
	defer s.assignMu.Unlock()
	if a := s.assignment.Load(); a != nil {
		if a.originID != call.From.ID {
			return nil, protocol.Error{Status: http.StatusTooManyRequests, Text: "this surrogate serves another origin"}
		}
		return a, a.applyConfig(call, config)
	}
	a := &assignment{
		surrogate: s,
		originID:  call.From.ID,
		pusher:    overlay.NewPusher(s.endpoint, s.Log),
		files:     lru.New[string, *verifiedMeta](maxFiles),
		manifests: lru.New[string, *verifiedMeta](maxManifests),
	}
	a.ctx, a.cancel = context.WithCancel(s.baseCtx)
	if err := a.applyConfig(call, config); err != nil {
		a.cancel()
		return nil, err
	}
	s.assignment.Store(a)
	s.discovery.Refresh()
	s.Log.Info("recruited", "origin", a.config.Load().Origin.URL)
	return a, nil
}

// endAssignment drops the manifests, which would go stale. Segments stay until their space is needed, in case the crowd comes back.
func (s *Surrogate) endAssignment(a *assignment, why string) {
	s.assignMu.Lock()
	defer s.assignMu.Unlock()
	if a == nil || s.assignment.Load() != a {
		return
	}
	s.lastOrigin.Store(&a.config.Load().Origin)
	s.assignment.Store(nil)
	a.cancel()
	s.tasks.Go(func() { a.pusher.Stop(a.ctx) })
	s.blobs.UnpinAll()
	s.discovery.Refresh()
	s.Log.Info("no longer a surrogate", "why", why)
}

// watchLease ends an assignment whose origin has fallen silent, or been revoked.
func (s *Surrogate) watchLease(ctx context.Context) {
	for wait.For(ctx, time.Second) {
		a := s.assignment.Load()
		if a == nil {
			continue
		}
		if time.Since(a.config.Load().received) > protocol.Lease || s.Campus.Identity.Revoked(a.originID) {
			s.endAssignment(a, "the origin is gone")
		}
	}
}

func (a *assignment) applyConfig(call overlay.Call, config protocol.Config) error {
	origin, ok := config.Origin.Resolve(protocol.HostOf(call.Request.RemoteAddr))
	if !ok || origin.ID != a.originID || len(config.Children) > protocol.MaxSurrogates {
		return protocol.Error{Status: http.StatusBadRequest, Text: "the orders must name their sender, with an http or https URL"}
	}
	config.Origin = origin
	if config.Parent.ID == a.originID {
		config.Parent = origin.Contact
	}
	config.Interval = max(config.Interval, minInterval)

	a.configMu.Lock()
	defer a.configMu.Unlock()
	next := &activeConfig{Config: config, received: time.Now()}
	previous := a.config.Load()
	if previous != nil && previous.Parent == config.Parent {
		next.parentCtx, next.cancelParent = previous.parentCtx, previous.cancelParent
	} else {
		next.parentCtx, next.cancelParent = context.WithCancel(a.ctx)
		if previous != nil {
			defer previous.cancelParent() // afterwards, so that its fetches retry with the new parent
		}
	}
	a.config.Store(next)
	a.surrogate.egress.SetInterval(config.Interval)
	a.pusher.SetChildren(a.ctx, config.Children)
	return nil
}

// originTime is the origin's clock, so the surrogate's own may be wrong.
func (a *assignment) originTime() time.Time {
	config := a.config.Load()
	return config.Now.Add(time.Since(config.received))
}

func (a *assignment) isRestricted(meta *verifiedMeta) bool {
	return a.config.Load().Restriction.Applies(&meta.SignedMeta, a.originTime())
}
