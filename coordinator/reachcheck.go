package coordinator

import (
	"cmp"
	"context"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/potluck-cache/potluck/internal/base/wait"
)

const (
	// A check is one call from the parent and a try by each of two neighbours. Under Wi-Fi
	// client isolation the parent gets through although they do not, so theirs count for more.
	triesPerCheck = 2
	recheckEvery  = 5 * time.Minute
	// recheckSoon is for a check that was short of neighbours.
	recheckSoon = 30 * time.Second
	// keptTries spans two checks, so a member that only some can reach does not flap.
	keptTries = 2 * triesPerCheck

	// A member whose address keeps changing gets checkBurst checks, and then one in each checkGap.
	checkGap, checkBurst = 10 * time.Second, 4
	maxTriesAtOnce       = 4 // by one member
	maxCallbacks         = 256
)

// reachCheck is what a parent has found out about connecting to one client. Parent.mu guards it.
type reachCheck struct {
	usesRelays bool
	toTry      []Holder // for its next heartbeat

	address  string
	allowed  *rate.Limiter
	due      time.Time
	callback outcome
	calledAt time.Time
	asked    []string // the neighbours of the latest check that have yet to answer
	enough   int      // how many were asked
	tries    []try
}

type outcome uint8

const (
	untried outcome = iota
	underWay
	reached
	failed
)

type try struct {
	by      string
	reached bool
}

// reach takes one neighbour's word for a relay, but more than one for giving up on the member.
func (c *reachCheck) reach(attached bool) string {
	var successes, failures int
	for _, each := range c.tries {
		if each.reached {
			successes++
		} else {
			failures++
		}
	}
	switch {
	case failures == 0 && successes > 0:
		return ReachDirect
	case failures == 0 && c.callback != failed:
		return ReachUnknown
	case attached:
		return ReachRelayed
	case successes == 0 && (c.callback == failed || failures >= c.enough):
		return ReachUnreachable
	}
	return ReachUnknown
}

func (c *reachCheck) forget() {
	c.due, c.callback, c.asked, c.tries = time.Time{}, untried, nil, nil
}

// checkReach starts a check of a heartbeat's sender if one is due, and returns the members that the sender is to try.
func (p *Parent) checkReach(from caller, r *heartbeat, now time.Time) (toTry []Holder) {
	check := &p.limitsOf(from).reach
	if h := p.own.members[from.id]; h == nil || !h.live(now) || r.Address != check.address {
		check.forget() // it has slept or moved, so its network may be another
		check.address = r.Address
	}
	delete(p.neighbours, from.id)
	if r.Address == "" || r.Private {
		return nil
	}
	if check.usesRelays && from.role == RoleClient {
		p.neighbours[from.id] = struct{}{}
	}
	p.startCheck(Holder{ID: from.id, Address: r.Address}, check, now)
	toTry, check.toTry = check.toTry, nil
	return toTry
}

func (p *Parent) startCheck(target Holder, check *reachCheck, now time.Time) {
	if now.Before(check.due) {
		return
	}
	neighbours := p.chooseNeighbours(target, now)
	if len(neighbours) == 0 && check.callback != untried && now.Sub(check.calledAt) < recheckEvery {
		return
	}
	if check.allowed == nil {
		check.allowed = rate.NewLimiter(rate.Every(checkGap), checkBurst)
	}
	if !check.allowed.AllowN(now, 1) {
		return
	}
	if now.Sub(check.calledAt) > recheckSoon || check.callback == untried {
		p.startCallback(target, check, now)
	}
	check.asked, check.enough = neighbours, len(neighbours)
	for _, id := range neighbours {
		p.limits[id].reach.toTry = append(p.limits[id].reach.toTry, target)
	}
	if len(neighbours) > 0 {
		check.due = now.Add(recheckSoon) // noteTries puts it off once all have answered
	}
}

// chooseNeighbours picks the nearest, as isolation is within a subnet, and the farthest, as firewalls are between them.
func (p *Parent) chooseNeighbours(target Holder, now time.Time) []string {
	var sample []*holder
	scanned := 0
	for id := range p.neighbours { // in a random order
		h := p.own.members[id]
		switch {
		case id == target.ID:
		case h == nil || !h.live(now):
			delete(p.neighbours, id)
		case len(p.limits[id].reach.toTry) < maxTriesAtOnce:
			sample = append(sample, h)
		}
		scanned++
		if scanned == maxScanned {
			break
		}
	}
	ip := ipOf(target.Address)
	slices.SortFunc(sample, func(a, b *holder) int { return cmp.Compare(nearness(ip, b.ip), nearness(ip, a.ip)) })
	if len(sample) == 0 {
		return nil
	}
	return slices.Compact([]string{sample[0].ID, sample[len(sample)-1].ID})
}

// noteTries takes a neighbour's results, of the members that it was asked to try and no others.
func (p *Parent) noteTries(neighbour string, tried map[string]bool) {
	for id, reached := range tried {
		limits := p.limits[id]
		if limits == nil || !slices.Contains(limits.reach.asked, neighbour) {
			continue
		}
		check := &limits.reach
		check.asked = slices.DeleteFunc(check.asked, func(other string) bool { return other == neighbour })
		check.tries = slices.DeleteFunc(check.tries, func(earlier try) bool { return earlier.by == neighbour })
		check.tries = append(check.tries, try{neighbour, reached})
		check.tries = check.tries[max(0, len(check.tries)-keptTries):]
		if len(check.asked) == 0 && check.enough == triesPerCheck {
			check.due = time.Now().Add(wait.Jitter(recheckEvery))
		}
		p.publishReach(id, check)
	}
}

func (p *Parent) startCallback(target Holder, check *reachCheck, now time.Time) {
	if p.callbacks >= maxCallbacks {
		return
	}
	p.callbacks++
	check.calledAt = now
	if check.callback == untried {
		check.callback = underWay
	}
	go func() {
		result := p.callBack(context.Background(), target, callTimeout)
		p.mu.Lock()
		defer p.mu.Unlock()
		p.callbacks--
		if check.calledAt.Equal(now) && check.callback != untried {
			check.callback = result
			p.publishReach(target.ID, check)
		}
	}()
}

func (p *Parent) publishReach(id string, check *reachCheck) {
	h := p.own.members[id]
	if h == nil || !h.present {
		return
	}
	if reach := check.reach(h.Relay != ""); reach != h.Reach {
		h.Reach = reach
		p.queue(h)
		p.changed.Wake()
	}
}
