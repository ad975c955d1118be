package controller

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

const lowToHigh = 410.0 / 960

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// network is servers of capacity 1 that do what a controller says, with a report each second of virtual time.
type network struct {
	Controller
	recruited, volunteers  int
	restricted, twoQuality bool
	events                 []timedStep
}

type timedStep struct {
	second int
	Step
}

func newNetwork(volunteers int, twoQuality bool) *network {
	return &network{Controller: *New(time.Second, time.Minute), volunteers: volunteers, twoQuality: twoQuality}
}

func (n *network) tick(second int, demand float64) {
	next := n.Decide(Snapshot{
		Time: epoch.Add(time.Duration(second) * time.Second), Demand: demand, OriginAlone: 1, Origin: 1,
		Surrogates: slices.Repeat([]float64{1}, n.recruited), Volunteers: slices.Repeat([]float64{1}, n.volunteers),
		Restricted: n.restricted, CanRestrict: n.twoQuality,
	})
	switch next.Change {
	case "":
		return
	case ToCDN, Recruit, Replace:
		n.recruited += next.Count
		n.volunteers -= next.Count
	case Dismiss, ToDirect:
		n.recruited -= next.Count
		n.volunteers += next.Count
	case Restrict, Lift:
		n.restricted = next.Change == Restrict
	}
	n.events = append(n.events, timedStep{second, next})
}

func (n *network) run(from, to int, demand func(second int) float64) *network {
	for second := from; second <= to; second++ {
		n.tick(second, demand(second))
	}
	return n
}

func (n *network) want(t *testing.T, steps ...Step) {
	t.Helper()
	if !slices.EqualFunc(n.events, steps, func(got timedStep, want Step) bool { return got.Step == want }) {
		t.Fatalf("got %v, want %v", n.events, steps)
	}
}

// through joins points, given as a second and a demand, with straight lines.
func through(points ...[2]float64) func(int) float64 {
	return func(second int) float64 {
		at := float64(second)
		for i, to := range points[1:] {
			if from := points[i]; at <= to[0] {
				return from[1] + (to[1]-from[1])*(at-from[0])/(to[0]-from[0])
			}
		}
		return points[len(points)-1][1]
	}
}

// The paper gives its load only as a drawing, so the order of events is what is checked, and not their times.
func TestRiseAndFallGivesThePapersTimelines(t *testing.T) {
	load := through([][2]float64{{0, 0}, {120, 0.7}, {220, 2.4}, {300, 4.5}, {370, 2.3}, {470, 0.5}, {600, 0}}...)
	core, extra := Step{ToCDN, 2}, Step{Recruit, 1}
	t.Run("Table 2, live in one quality", func(t *testing.T) {
		n := newNetwork(3, false).run(0, 600, load)
		t.Log(n.events)
		n.want(t, core, extra, Step{Dismiss, 1}, Step{ToDirect, 2})
	})
	t.Run("Table 3, on demand in two", func(t *testing.T) {
		n := newNetwork(3, true).run(0, 600, load)
		t.Log(n.events)
		n.want(t, core, extra, Step{Change: Restrict}, Step{Change: Lift}, Step{Dismiss, 1}, Step{ToDirect, 2})
	})
}

func TestLoadThatHoversAtAThresholdDoesNotFlap(t *testing.T) {
	// Each threshold of a network with three volunteers, from above and from below.
	for _, threshold := range []float64{0.6, 0.8, 1.8, 2.4, 3.2} {
		for _, start := range []float64{0, 6} {
			for _, period := range []float64{3, 45, 200} {
				t.Run(fmt.Sprint(threshold, " from ", start, " every ", period), func(t *testing.T) {
					random := rand.New(rand.NewPCG(1, uint64(period)))
					n := newNetwork(3, true).run(0, 300, through([2]float64{0, start}, [2]float64{300, threshold}))
					n.events = nil
					n.run(301, 3600, func(second int) float64 {
						return threshold * (1 + 0.08*math.Sin(2*math.Pi*float64(second)/period) + 0.08*(random.Float64()-0.5))
					})
					goesUp := func(e timedStep) bool { return e.Change == ToCDN || e.Change == Recruit || e.Change == Restrict }
					goesDown := func(e timedStep) bool { return !goesUp(e) }
					if slices.ContainsFunc(n.events, goesUp) && slices.ContainsFunc(n.events, goesDown) {
						t.Errorf("it went both ways: %v", n.events)
					}
				})
			}
		}
	}
}

func TestOneBurstIsNotACrowd(t *testing.T) {
	newNetwork(3, true).run(0, 100, func(second int) float64 { return map[bool]float64{true: 5}[second%10 == 0] }).want(t)
}

func TestSteepRiseRecruitsSeveralAtOnce(t *testing.T) {
	gentle := newNetwork(15, true).run(0, 600, through([2]float64{0, 0}, [2]float64{600, 4.5}))
	gentle.want(t, Step{ToCDN, 2}, Step{Recruit, 1}, Step{Recruit, 1}, Step{Recruit, 1})
	steep := newNetwork(15, true).run(0, 60, through([2]float64{0, 0}, [2]float64{10, 0}, [2]float64{13, 4.5}))
	if len(steep.events) != 1 || steep.recruited < 5 || steep.events[0].second > 12 {
		t.Errorf("got %v, want one step to 5 or more surrogates within two seconds", steep.events)
	}
}

func TestRestrictionLastsUntilHighQualityWouldFit(t *testing.T) {
	// At low quality this is 2.1 of 4, which is under the lower threshold.
	n := newNetwork(3, true).run(0, 1000, func(int) float64 { return 2.1 / lowToHigh })
	n.want(t, Step{ToCDN, 3}, Step{Change: Restrict})
	n.volunteers = 6
	n.run(1001, 1100, func(int) float64 { return 2.1 / lowToHigh })
	if n.recruited <= 3 {
		t.Errorf("late volunteers were not recruited: %v", n.events)
	}
}

func TestLostSurrogateIsReplacedUnlessTheCrowdHasGone(t *testing.T) {
	steady := func(int) float64 { return 1 }
	n := newNetwork(3, true).run(0, 10, steady)
	n.recruited, n.lost = 1, 1
	n.run(11, 20, steady).want(t, Step{ToCDN, 2}, Step{Replace, 1})

	n.recruited, n.lost, n.volunteers = 1, 1, 0
	n.run(21, 100, func(int) float64 { return 0 })
	n.volunteers = 3
	n.run(101, 200, func(int) float64 { return 0 }).want(t, Step{ToCDN, 2}, Step{Replace, 1}, Step{ToDirect, 1})
}

func TestStepsKeepTheirOrderUnderAnyLoad(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 7))
		n := newNetwork(random.IntN(8), true)
		demand, lastChange := 0.0, 0
		for second := range 1500 {
			demand = max(0, demand+0.1*random.NormFloat64())
			if random.IntN(150) == 0 {
				demand = 8 * random.Float64() * random.Float64()
			}
			before := *n
			n.tick(second, demand)
			if len(n.events) == len(before.events) {
				continue
			}
			kind := n.events[len(n.events)-1].Change
			tooSoon := second-lastChange < 60 || demand > LowerThreshold*float64(1+n.recruited)+1e-9
			switch {
			case kind == Restrict && before.volunteers > 0:
				t.Fatalf("seed %d: quality was lowered with volunteers left", seed)
			case (kind == Dismiss || kind == ToDirect) && before.restricted:
				t.Fatalf("seed %d: a surrogate was dismissed before quality came back", seed)
			case (kind == Dismiss || kind == ToDirect || kind == Lift) && tooSoon:
				t.Fatalf("seed %d: %s came too soon, at a demand of %.2f: %v", seed, kind, demand, n.events)
			}
			lastChange = second
		}
		n.run(1500, 2100, func(int) float64 { return 0 })
		if n.recruited > 0 || n.restricted {
			t.Fatalf("seed %d: it did not come back down: %v", seed, n.events)
		}
	}
}
