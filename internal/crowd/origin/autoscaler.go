package origin

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/crowd/controller"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
)

const (
	// failureBackoff keeps a surrogate that failed from being tried again while its advert lasts.
	failureBackoff = 12 * time.Second
	// restrictableFor is how long after its last request a stream with several qualities counts as watched.
	restrictableFor = 30 * time.Second
	// republishInterval keeps the server list fresh and the surrogates' leases running.
	republishInterval = 5 * time.Second
	// maxOffer keeps the sum of all capacities within an int64.
	maxOffer = math.MaxInt64 / protocol.MaxSurrogates
)

// autoscaler gives the controller the reports, and carries out its steps. It alone changes the topology.
type autoscaler struct {
	origin     *Origin
	controller *controller.Controller
	failedAt   map[string]time.Time // by id
	latest     controller.Sample
}

func newAutoscaler(o *Origin) *autoscaler {
	return &autoscaler{origin: o, controller: controller.New(o.Interval, o.Hold), failedAt: map[string]time.Time{}}
}

func (a *autoscaler) run(ctx context.Context) {
	a.resume(ctx)
	a.origin.resumed.Store(true)
	ticker := time.NewTicker(a.origin.Interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-a.origin.surrogateLost:
			a.removeLost(ctx)
		case <-ticker.C:
			a.tick(ctx)
		}
	}
}

func (a *autoscaler) tick(ctx context.Context) {
	a.removeLost(ctx)
	volunteers := a.volunteers()
	snapshot := a.measure(volunteers)
	a.recordSaturations()
	step := a.controller.Decide(snapshot)
	a.apply(ctx, step, volunteers)
	a.publish(ctx, a.current())
}

// current returns a copy of the topology, to change and publish.
func (a *autoscaler) current() *topology { return new(*a.origin.topology.Load()) }

// resume takes back the surrogates and the restriction from before a restart. It needs no master.
func (a *autoscaler) resume(ctx context.Context) {
	o := a.origin
	saved := o.journal.loaded
	o.tasks.Go(func() {
		for _, name := range saved.Manifests {
			o.catalog.Manifest(ctx, protocol.CleanPath(name))
		}
	})
	next := a.current()
	next.restriction = saved.Restriction
	a.publish(ctx, next)
	var rejoined []*surrogate
	if o.Campus != nil {
		rejoined = a.recruit(ctx, saved.Surrogates)
	}
	if len(rejoined) > 0 || saved.Restriction.IsOpen() {
		a.record(controller.Resumed, rejoined...)
	}
}

// measure adds up the latest reports, and keeps the result as a sample.
func (a *autoscaler) measure(volunteers []protocol.Advert) controller.Snapshot {
	o, now := a.origin, time.Now()
	t := o.topology.Load()
	o.ownLoad.update(now, o.egress.Report(now), o.Hold)
	own := o.ownLoad.stats()
	snapshot := controller.Snapshot{
		Time:        now,
		Demand:      own.Demand,
		OriginAlone: own.capacity,
		Origin:      own.viewerCapacity,
		Restricted:  t.restriction.IsOpen(),
		CanRestrict: now.Sub(time.Unix(0, o.lastRestrictable.Load())) < restrictableFor,
	}
	load := own.Load
	for _, s := range t.surrogates() {
		stats := s.load.stats()
		load += stats.Load
		snapshot.Demand += stats.Demand
		snapshot.Surrogates = append(snapshot.Surrogates, stats.viewerCapacity)
	}
	for _, volunteer := range volunteers {
		snapshot.Volunteers = append(snapshot.Volunteers, volunteer.Capacity)
	}
	a.latest = snapshot.Sample(load)
	o.journal.addSample(a.latest, len(volunteers))
	return snapshot
}

func (a *autoscaler) recordSaturations() {
	if a.origin.ownLoad.takeSaturation() {
		a.record(controller.Saturated)
	}
	for _, s := range a.current().surrogates() {
		if s.load.takeSaturation() {
			a.record(controller.Saturated, s)
		}
	}
}

// volunteers lists those that could be recruited, the largest first.
func (a *autoscaler) volunteers() (volunteers []protocol.Advert) {
	o := a.origin
	if o.discovery == nil {
		return nil
	}
	maps.DeleteFunc(a.failedAt, func(_ string, at time.Time) bool { return time.Since(at) > failureBackoff })
	t := o.topology.Load()
	for _, advert := range o.discovery.Adverts() {
		_, failed := a.failedAt[advert.ID]
		if !failed && o.canRecruit(advert) && !t.has(advert.ID) {
			volunteers = append(volunteers, advert)
		}
	}
	slices.SortStableFunc(volunteers, func(a, b protocol.Advert) int { return cmp.Compare(b.Capacity, a.Capacity) })
	return volunteers[:min(len(volunteers), protocol.MaxSurrogates-len(t.surrogates()))]
}

// canRecruit is false of a volunteer that is busy, or that no viewer could be sent to.
func (o *Origin) canRecruit(volunteer protocol.Advert) bool {
	byURL := len(o.Steering) > 0 && o.canRedirectTo(volunteer)
	_, byDNS := o.dnsTarget(volunteer)
	free := volunteer.Serving == "" || volunteer.Serving == o.id()
	return (byURL || byDNS) && free && volunteer.Capacity >= 1 && volunteer.Capacity < maxOffer
}

func (a *autoscaler) apply(ctx context.Context, step controller.Step, volunteers []protocol.Advert) {
	next := a.current()
	// By then every surrogate has its new config.
	soon := time.Now().Add(min(max(a.origin.Interval, 250*time.Millisecond), time.Second))
	switch step.Change {
	case controller.ToCDN, controller.Recruit, controller.Replace:
		joined := a.recruit(ctx, volunteers[:step.Count])
		if len(joined) > 0 {
			a.record(step.Change, joined...)
		}
	case controller.Restrict:
		next.restriction = next.restriction.Begin(soon)
		a.publish(ctx, next)
		a.record(step.Change)
	case controller.Lift:
		next.restriction = next.restriction.End(soon)
		a.publish(ctx, next)
		a.record(step.Change)
	case controller.Dismiss, controller.ToDirect:
		all := next.surrogates()
		a.remove(ctx, step.Change, all[len(all)-step.Count:])
	}
}

// recruit enlists volunteers all at once, and returns those that joined. The rest count as lost.
func (a *autoscaler) recruit(ctx context.Context, volunteers []protocol.Advert) (joined []*surrogate) {
	var candidates []*surrogate
	for _, volunteer := range volunteers {
		candidates = append(candidates, newSurrogate(volunteer))
	}
	planned := a.current()
	planned.tree = planned.tree.With(candidates...)
	errs := make([]error, len(candidates))
	var calls sync.WaitGroup
	for i, s := range candidates {
		calls.Go(func() { errs[i] = a.origin.enlist(ctx, s, planned) })
	}
	calls.Wait()
	for i, s := range candidates {
		if errs[i] != nil {
			a.origin.Log.Warn("a volunteer could not be recruited", "surrogate", s.URL, "cause", errs[i])
			a.markFailed(s)
			continue
		}
		joined = append(joined, s)
	}
	next := a.current()
	next.tree = next.tree.With(joined...)
	a.publish(ctx, next)
	return joined
}

// removeLost takes the surrogates whose reports have ended out of the tree.
func (a *autoscaler) removeLost(ctx context.Context) {
	var lost []*surrogate
	for _, s := range a.current().surrogates() {
		if s.disconnected.Load() {
			lost = append(lost, s)
		}
	}
	// When the origin stops, every stream of reports ends, and no surrogate is at fault.
	if len(lost) == 0 || ctx.Err() != nil {
		return
	}
	for _, s := range lost {
		a.markFailed(s)
	}
	a.remove(ctx, controller.Lost, lost)
}

func (a *autoscaler) markFailed(s *surrogate) {
	a.failedAt[s.ID] = time.Now()
	a.controller.AddLost(1)
}

// remove stops the steering before it dismisses anyone, so that no viewer is still being sent there.
func (a *autoscaler) remove(ctx context.Context, why controller.Change, leaving []*surrogate) {
	next := a.current()
	for _, s := range leaving {
		next.tree = next.tree.Without(s)
	}
	a.publish(ctx, next)
	for _, s := range leaving {
		a.origin.dismiss(ctx, s)
	}
	a.record(why, leaving...)
}

// publish puts a topology in force and tells everyone, unless nothing has changed and they were told lately.
func (a *autoscaler) publish(ctx context.Context, next *topology) {
	o := a.origin
	var capacities []float64
	for _, s := range next.surrogates() {
		capacities = append(capacities, s.load.stats().viewerCapacity)
	}
	next.shares = controller.Shares(float64(a.latest.Load), capacities, o.ownLoad.stats().viewerCapacity)
	previous := o.topology.Load()
	if next.sameAs(previous) && time.Since(previous.issued) < republishInterval {
		return
	}
	next.issued = time.Now()
	next.serverList = o.signServerList(next)
	o.topology.Store(next)
	o.pusher.SetChildren(ctx, next.children(controller.Root))
	for _, s := range next.surrogates() {
		s.configChanged.Wake()
	}
	o.dnsChanged.Wake()
}

// record logs an event, and saves the crowd with it.
func (a *autoscaler) record(change controller.Change, surrogates ...*surrogate) {
	o := a.origin
	event := controller.Event{Time: time.Now(), Kind: change, Surrogates: []string{}, Load: a.latest.Load, Demand: a.latest.Demand}
	var urls []string
	for _, s := range surrogates {
		event.Surrogates = append(event.Surrogates, s.ID)
		urls = append(urls, s.URL)
	}
	event.Text = change.Describe(urls)
	o.Log.Info(event.Text, "event", change)

	t := o.topology.Load()
	state := savedCrowd{Restriction: t.restriction, Manifests: o.catalog.ManifestPaths()}
	for _, s := range t.surrogates() {
		state.Surrogates = append(state.Surrogates, s.Advert)
	}
	if err := o.journal.save(event, state); err != nil {
		o.Log.Warn("the crowd could not be saved, so a restart would begin it anew", "cause", err)
	}
}
