// Package controller decides how large a crowd's network should be, and how it is laid out. It has no
// clock and does no I/O, so the origin carries out its steps and tests run it in virtual time.
package controller

import (
	"slices"
	"time"
)

const (
	// The network grows when demand passes UpperThreshold of its capacity, and shrinks
	// when demand has stayed under LowerThreshold of what would be left.
	UpperThreshold = 0.8
	LowerThreshold = 0.6
	// coreSize surrogates come and go together, so that the first failure leaves one.
	coreSize = 2
	// A rise is measured over trendReports reports, and expected to last as long again.
	trendReports = 5
)

// Step is a change, and how many surrogates it adds or removes. The zero Step changes nothing.
type Step struct {
	Change Change
	Count  int
}

// Snapshot is the network at one moment. Loads and capacities are in bytes a second.
type Snapshot struct {
	Time time.Time
	// Demand is the load at high quality, so that a restriction does not look like a crowd leaving.
	Demand float64
	// OriginAlone is the origin's capacity with no surrogates.
	OriginAlone float64
	// Origin and Surrogates are capacities less what pushes and redirects use.
	Origin     float64
	Surrogates []float64
	// Volunteers are the capacities that could be recruited, in that order.
	Volunteers []float64

	Restricted, CanRestrict bool
}

// capacity is that of the origin and its surrogates together.
func (s Snapshot) capacity() float64 { return s.Origin + sum(s.Surrogates) }

// upper returns the demand above which the network steps up.
func (s Snapshot) upper() float64 { return UpperThreshold * s.capacity() }

// stepDown returns the next step down, and the demand below which it is safe.
func (s Snapshot) stepDown() (Step, float64) {
	n := len(s.Surrogates)
	switch {
	case s.Restricted:
		return Step{Change: Lift}, LowerThreshold * s.capacity()
	case n > coreSize:
		return Step{Dismiss, 1}, LowerThreshold * (s.capacity() - s.Surrogates[n-1])
	case n > 0:
		return Step{ToDirect, n}, LowerThreshold * s.OriginAlone
	}
	return Step{}, LowerThreshold * s.OriginAlone
}

// Controller is not safe for concurrent use.
type Controller struct {
	interval, hold time.Duration

	over, under debounce
	recent      []Snapshot
	lost        int // surrogates that are yet to be replaced
}

// New takes the time between reports, and how long demand must stay low before each step down.
func New(interval, hold time.Duration) *Controller {
	return &Controller{interval: interval, hold: hold}
}

// AddLost counts surrogates that died or could not be recruited, so that later steps replace them.
func (c *Controller) AddLost(count int) { c.lost += count }

// Decide is called with each round of reports.
func (c *Controller) Decide(s Snapshot) Step {
	c.recent = slices.DeleteFunc(c.recent, func(old Snapshot) bool { return s.Time.Sub(old.Time) > trendReports*c.interval })
	c.recent = append(c.recent, s)
	down, lower := s.stepDown()
	// Two reports must agree, so that one viewer filling a buffer is not a crowd. Ticks may come a little early.
	overloaded := c.over.update(s.Time, s.Demand > s.upper(), c.interval*3/4)
	underloaded := c.under.update(s.Time, s.Demand < lower, c.hold)
	volunteers := len(s.Volunteers)

	var next Step
	switch {
	case overloaded && volunteers > 0 && len(s.Surrogates) == 0:
		next = Step{ToCDN, min(max(c.needed(s), coreSize), volunteers)}
	case overloaded && volunteers > 0:
		next = Step{Recruit, c.needed(s)}
	case overloaded && s.CanRestrict && !s.Restricted:
		next = Step{Change: Restrict}
	case underloaded:
		next = down
		c.lost = 0
	case c.lost > 0 && volunteers > 0:
		next = Step{Replace, min(c.lost, volunteers)}
	default:
		return Step{}
	}
	c.lost = max(0, c.lost-next.Count)
	c.under = debounce{}
	return next
}

// needed counts the volunteers that would carry the demand if its rise went on. A gentle rise needs one.
func (c *Controller) needed(s Snapshot) (count int) {
	expected := s.Demand + max(0, s.Demand-c.recent[0].Demand)
	upper := s.upper()
	for upper < expected && count < len(s.Volunteers) {
		upper += UpperThreshold * s.Volunteers[count]
		count++
	}
	return count
}

// debounce times how long a condition has been true.
type debounce struct{ since time.Time }

// update reports whether the condition has been true for at least length.
func (d *debounce) update(now time.Time, condition bool, length time.Duration) bool {
	if !condition {
		d.since = time.Time{}
		return false
	}
	if d.since.IsZero() {
		d.since = now
	}
	return now.Sub(d.since) >= length
}

func sum(rates []float64) (total float64) {
	for _, rate := range rates {
		total += rate
	}
	return total
}
