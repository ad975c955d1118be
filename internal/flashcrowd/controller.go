// Package flashcrowd is a CDN that exists only while a crowd does. An Origin
// watches its load, recruits volunteer Surrogates into a distribution tree,
// steers viewers to them, lowers the quality when they run out, and undoes it
// all as the crowd leaves. A Mediator steers from the viewer's own proxy.
//
// It follows "Adaptive Content Distribution Network for Live and On-Demand
// Streaming" (Miyauchi and others). docs/flash-crowds.md is the manual.
package flashcrowd

import (
	"slices"
	"time"
)

const (
	// The network grows when load passes upperShare of its capacity, and shrinks
	// when load has stayed under lowerShare of what would be left.
	upperShare = 0.8
	lowerShare = 0.6
	// coreSize surrogates come and go together, so that the first failure leaves one.
	coreSize = 2
	// A rise is measured over trendReports reports, and expected to last as long again.
	trendReports = 5
)

// Change is what happened to the network.
type Change string

// The controller's steps, up the ladder and down, and then what else an Event may tell of.
const (
	ToCDN    Change = "cdn"
	Recruit  Change = "recruit"
	Restrict Change = "restrict"
	Lift     Change = "lift"
	Dismiss  Change = "dismiss"
	ToDirect Change = "direct"
	Replace  Change = "replace"

	Lost      Change = "lost"
	Resumed   Change = "resumed"
	Saturated Change = "saturated"
)

// step is a change, and how many surrogates it takes on or lets go. The zero step changes nothing.
type step struct {
	change Change
	count  int
}

// reading is the network at one moment. Loads and capacities are in bytes a second.
type reading struct {
	at time.Time
	// demand is the load reckoned at high quality, so that a restriction does not look like a crowd leaving.
	demand float64
	// alone is the origin's capacity. origin and recruited are capacities less what pushing takes.
	alone, origin           float64
	recruited, spare        []float64
	restricted, canRestrict bool
}

func total(rates []float64) (sum float64) {
	for _, rate := range rates {
		sum += rate
	}
	return sum
}

func (r reading) capacity() float64 { return r.origin + total(r.recruited) }

func (r reading) upper() float64 { return upperShare * r.capacity() }

// down returns the next step down, and the demand below which it is safe.
func (r reading) down() (step, float64) {
	switch n := len(r.recruited); {
	case r.restricted:
		return step{change: Lift}, lowerShare * r.capacity()
	case n > coreSize:
		return step{Dismiss, 1}, lowerShare * (r.capacity() - r.recruited[n-1])
	case n > 0:
		return step{ToDirect, n}, lowerShare * r.alone
	}
	return step{}, lowerShare * r.alone
}

// streak times how long a condition has held.
type streak struct{ since time.Time }

func (s *streak) lasted(now time.Time, holds bool, length time.Duration) bool {
	switch {
	case !holds:
		s.since = time.Time{}
	case s.since.IsZero():
		s.since = now
	}
	return holds && now.Sub(s.since) >= length
}

// controller decides the shape of the network. It has no clock and does no I/O.
type controller struct {
	interval, hold time.Duration

	over, under streak
	recent      []reading
	lost        int // surrogates that are yet to be replaced
}

// decide is called with each round of reports.
func (c *controller) decide(r reading) step {
	c.recent = append(slices.DeleteFunc(c.recent, func(old reading) bool { return r.at.Sub(old.at) > trendReports*c.interval }), r)
	down, lower := r.down()
	// Two reports must agree, so that one viewer filling a buffer is not a crowd. Ticks may come a little early.
	overloaded := c.over.lasted(r.at, r.demand > r.upper(), c.interval*3/4)
	calm := c.under.lasted(r.at, r.demand < lower, c.hold)

	var next step
	switch {
	case overloaded && len(r.spare) > 0 && len(r.recruited) == 0:
		next = step{ToCDN, min(max(c.needed(r), coreSize), len(r.spare))}
	case overloaded && len(r.spare) > 0:
		next = step{Recruit, c.needed(r)}
	case overloaded && r.canRestrict && !r.restricted:
		next = step{change: Restrict}
	case calm:
		next, c.lost = down, 0
	case c.lost > 0 && len(r.spare) > 0:
		next = step{Replace, min(c.lost, len(r.spare))}
	default:
		return step{}
	}
	c.lost, c.under = max(0, c.lost-next.count), streak{}
	return next
}

// needed counts the spares that would carry the demand if its rise went on. A gentle rise needs one.
func (c *controller) needed(r reading) (count int) {
	expected := r.demand + max(0, r.demand-c.recent[0].demand)
	for room := r.upper(); room < expected && count < len(r.spare); count++ {
		room += upperShare * r.spare[count]
	}
	return count
}
