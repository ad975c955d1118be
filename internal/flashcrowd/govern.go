package flashcrowd

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
)

const (
	// shunTime keeps a surrogate that failed from being tried again while its advert lasts.
	shunTime = 12 * time.Second
	// ladderMemory is how long after its last request a stream with several qualities counts as watched.
	ladderMemory = 30 * time.Second
)

// governor carries out the controller's steps. It alone changes the shape.
type governor struct {
	*Origin
	controller
	shunned map[string]time.Time
	latest  Sample
}

func (o *Origin) govern(ctx context.Context) {
	g := &governor{Origin: o, controller: controller{interval: o.Interval, hold: o.Hold}, shunned: map[string]time.Time{}}
	g.resume(ctx)
	o.resumed.Store(true)
	reports := time.NewTicker(o.Interval)
	defer reports.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-o.losses:
			g.bury(ctx)
		case <-reports.C:
			g.bury(ctx)
			spares := g.spares()
			g.apply(ctx, g.decide(g.read(spares)), spares)
			g.publish(ctx, *o.shape.Load())
		}
	}
}

// resume takes back the surrogates and the restriction from before a restart. It needs no master.
func (g *governor) resume(ctx context.Context) {
	saved := g.journal.before
	g.tasks.Go(func() {
		for _, name := range saved.Indexes {
			g.catalog.index(ctx, cleanPath(name))
		}
	})
	next := *g.shape.Load()
	next.restriction = saved.Restriction
	g.publish(ctx, next)
	var back []*recruit
	if g.Campus != nil {
		back = g.takeOn(ctx, saved.Recruits)
		g.lost = len(saved.Recruits) - len(back)
	}
	if len(back) > 0 || saved.Restriction.open() {
		g.record(Resumed, back...)
	}
}

func (g *governor) read(spares []member) reading {
	now, s := time.Now(), g.shape.Load()
	own := g.outlet.report(now)
	g.self.take(now, own, g.Hold)
	self := g.self.standing()
	r := reading{
		at: now, demand: self.Demand, alone: self.capacity, origin: self.room, restricted: s.restriction.open(),
		canRestrict: now.Sub(time.Unix(0, g.laddered.Load())) < ladderMemory,
	}
	load := self.Load
	for _, member := range s.members {
		has := member.standing()
		load += has.Load
		r.demand += has.Demand
		r.recruited = append(r.recruited, has.room)
	}
	for _, spare := range spares {
		r.spare = append(r.spare, spare.Capacity)
	}
	_, lower := r.down()
	g.latest = Sample{
		Time: now, Load: int64(load), Demand: int64(r.demand), Capacity: int64(r.capacity()), Upper: int64(r.upper()), Lower: int64(lower),
		Surrogates: len(s.members), Restricted: r.restricted,
	}
	g.journal.sample(g.latest, len(spares))
	if g.self.newlyNarrowed() {
		g.record(Saturated)
	}
	for _, member := range s.members {
		if member.newlyNarrowed() {
			g.record(Saturated, member)
		}
	}
	return r
}

// spares lists the volunteers that could be recruited, the largest first.
func (g *governor) spares() []member {
	if g.board == nil {
		return nil
	}
	s := g.shape.Load()
	for id, since := range g.shunned {
		if time.Since(since) > shunTime {
			delete(g.shunned, id)
		}
	}
	spares := slices.DeleteFunc(slices.Clone(g.board.list()), func(m member) bool {
		_, shunned := g.shunned[m.ID]
		return shunned || !g.canUse(m) || slices.ContainsFunc(s.members, func(r *recruit) bool { return r.ID == m.ID })
	})
	slices.SortStableFunc(spares, func(a, b member) int { return cmp.Compare(b.Capacity, a.Capacity) })
	return spares[:min(len(spares), maxRecruits-len(s.members))]
}

// canUse is false of a volunteer that is busy, or that no viewer could be sent to.
func (o *Origin) canUse(m member) bool {
	byName := len(o.Steering) > 0 && o.reachableByName(m)
	_, byDNS := o.dnsTarget(m)
	return (byName || byDNS) && m.Capacity >= 1 && m.Capacity < math.MaxInt64/maxRecruits && (m.Serving == "" || m.Serving == o.Campus.Identity.ID())
}

func (g *governor) apply(ctx context.Context, next step, spares []member) {
	s := *g.shape.Load()
	// By then every surrogate has its orders.
	soon := time.Now().Add(min(max(g.Interval, 250*time.Millisecond), time.Second))
	switch next.change {
	case ToCDN, Recruit, Replace:
		joined := g.takeOn(ctx, spares[:next.count])
		g.lost += next.count - len(joined)
		if len(joined) > 0 {
			g.record(next.change, joined...)
		}
	case Restrict, Lift:
		if next.change == Restrict {
			s.restriction = s.restriction.begun(soon)
		} else {
			s.restriction = s.restriction.ended(soon)
		}
		g.publish(ctx, s)
		g.record(next.change)
	case Dismiss, ToDirect:
		g.letGo(ctx, next.change, s.members[len(s.members)-next.count:])
	}
}

// takeOn enlists volunteers all at once, and returns those that joined.
func (g *governor) takeOn(ctx context.Context, volunteers []member) []*recruit {
	var recruits []*recruit
	for _, volunteer := range volunteers {
		recruits = append(recruits, newRecruit(volunteer))
	}
	s, planned := *g.shape.Load(), *g.shape.Load()
	planned.tree = s.with(recruits...)
	failures := make([]error, len(recruits))
	var calls sync.WaitGroup
	for i, r := range recruits {
		calls.Go(func() { failures[i] = g.enlist(ctx, r, &planned) })
	}
	calls.Wait()
	var joined []*recruit
	for i, r := range recruits {
		if failures[i] == nil {
			joined = append(joined, r)
		} else {
			g.Log.Warn("a volunteer could not be recruited", "surrogate", r.URL, "cause", failures[i])
			g.shunned[r.ID] = time.Now()
		}
	}
	s.tree = s.with(joined...)
	g.publish(ctx, s)
	return joined
}

// bury takes the surrogates whose reports have ended out of the tree.
func (g *governor) bury(ctx context.Context) {
	dead := slices.DeleteFunc(slices.Clone(g.shape.Load().members), func(r *recruit) bool { return !r.gone.Load() })
	if len(dead) == 0 || ctx.Err() != nil {
		return
	}
	for _, r := range dead {
		g.shunned[r.ID] = time.Now()
	}
	g.lost += len(dead)
	g.letGo(ctx, Lost, dead)
}

// letGo stops the steering first, so that viewers are no longer on their way.
func (g *governor) letGo(ctx context.Context, why Change, leaving []*recruit) {
	s := *g.shape.Load()
	for _, r := range leaving {
		s.tree = s.without(r)
	}
	g.publish(ctx, s)
	for _, r := range leaving {
		g.release(ctx, r)
	}
	g.record(why, leaving...)
}

// publish puts a shape in force and tells everyone, unless nothing has changed and they were told lately.
func (g *governor) publish(ctx context.Context, s shape) {
	before := g.shape.Load()
	s.shares = g.sharesOf(s)
	same := slices.Equal(s.members, before.members) && slices.Equal(s.restriction, before.restriction) && slices.Equal(s.shares, before.shares)
	if same && time.Since(before.issued) < repeatOrdersEvery {
		return
	}
	s.issued = time.Now()
	s.servers = g.serverList(&s)
	g.shape.Store(&s)
	var children []coordinator.Holder
	for _, child := range s.children(atOrigin) {
		children = append(children, child.Holder)
	}
	g.courier.setChildren(ctx, children)
	for _, r := range s.members {
		r.reorder.Ring()
	}
	g.dns.changed.Ring()
}

func (g *governor) sharesOf(s shape) []int {
	var rooms []float64
	for _, r := range s.members {
		rooms = append(rooms, r.standing().room)
	}
	return shares(float64(g.latest.Load), rooms, g.self.standing().room)
}

// shares divides a load by room, in percent. The origin, which comes last, takes
// only what would crowd the surrogates, because the whole tree hangs on its link.
func shares(load float64, rooms []float64, origin float64) (percent []int) {
	if len(rooms) == 0 {
		return []int{100}
	}
	all := total(rooms)
	own := max(0, min(1-lowerShare*all/max(load, 1), origin/(origin+all)))
	for _, room := range rooms {
		percent = append(percent, max(1, int(math.Round(100*(1-own)*room/all))))
	}
	return append(percent, int(math.Round(100*own)))
}

func (g *governor) record(change Change, surrogates ...*recruit) {
	event := Event{Time: time.Now(), Kind: change, Surrogates: []string{}, Load: g.latest.Load, Demand: g.latest.Demand}
	var urls []string
	for _, r := range surrogates {
		event.Surrogates = append(event.Surrogates, r.ID)
		urls = append(urls, r.URL)
	}
	event.Text = change.describe(urls)
	g.Log.Info(event.Text, "event", change)
	s := g.shape.Load()
	state := savedCrowd{Restriction: s.restriction, Indexes: g.catalog.known()}
	for _, r := range s.members {
		state.Recruits = append(state.Recruits, r.member)
	}
	if err := g.journal.record(event, state); err != nil {
		g.Log.Warn("the crowd could not be saved, so a restart would begin it anew", "cause", err)
	}
}
