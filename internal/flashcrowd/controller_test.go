package flashcrowd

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
	controller
	recruited, spare       int
	restricted, twoQuality bool
	events                 []timedStep
}

type timedStep struct {
	second int
	step
}

func newNetwork(volunteers int, twoQuality bool) *network {
	return &network{controller: controller{interval: time.Second, hold: time.Minute}, spare: volunteers, twoQuality: twoQuality}
}

func (n *network) tick(second int, demand float64) {
	next := n.decide(reading{
		at: epoch.Add(time.Duration(second) * time.Second), demand: demand, alone: 1, origin: 1,
		recruited: slices.Repeat([]float64{1}, n.recruited), spare: slices.Repeat([]float64{1}, n.spare),
		restricted: n.restricted, canRestrict: n.twoQuality,
	})
	switch next.change {
	case "":
		return
	case ToCDN, Recruit, Replace:
		n.recruited, n.spare = n.recruited+next.count, n.spare-next.count
	case Dismiss, ToDirect:
		n.recruited, n.spare = n.recruited-next.count, n.spare+next.count
	case Restrict, Lift:
		n.restricted = next.change == Restrict
	}
	n.events = append(n.events, timedStep{second, next})
}

func (n *network) run(from, to int, demand func(second int) float64) *network {
	for second := from; second <= to; second++ {
		n.tick(second, demand(second))
	}
	return n
}

func (n *network) want(t *testing.T, steps ...step) {
	t.Helper()
	if !slices.EqualFunc(n.events, steps, func(got timedStep, want step) bool { return got.step == want }) {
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
	load := through([2]float64{0, 0}, [2]float64{120, 0.7}, [2]float64{220, 2.4}, [2]float64{300, 4.5}, [2]float64{370, 2.3}, [2]float64{470, 0.5}, [2]float64{600, 0})
	core, extra := step{ToCDN, 2}, step{Recruit, 1}
	t.Run("Table 2, live in one quality", func(t *testing.T) {
		n := newNetwork(3, false).run(0, 600, load)
		t.Log(n.events)
		n.want(t, core, extra, step{Dismiss, 1}, step{ToDirect, 2})
	})
	t.Run("Table 3, on demand in two", func(t *testing.T) {
		n := newNetwork(3, true).run(0, 600, load)
		t.Log(n.events)
		n.want(t, core, extra, step{change: Restrict}, step{change: Lift}, step{Dismiss, 1}, step{ToDirect, 2})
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
					goesUp := func(e timedStep) bool { return e.change == ToCDN || e.change == Recruit || e.change == Restrict }
					if slices.ContainsFunc(n.events, goesUp) && slices.ContainsFunc(n.events, func(e timedStep) bool { return !goesUp(e) }) {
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
	gentle.want(t, step{ToCDN, 2}, step{Recruit, 1}, step{Recruit, 1}, step{Recruit, 1})
	steep := newNetwork(15, true).run(0, 60, through([2]float64{0, 0}, [2]float64{10, 0}, [2]float64{13, 4.5}))
	if len(steep.events) != 1 || steep.recruited < 5 || steep.events[0].second > 12 {
		t.Errorf("got %v, want one step to 5 or more surrogates within two seconds", steep.events)
	}
}

func TestRestrictionLastsUntilHighQualityWouldFit(t *testing.T) {
	// At low quality this is 2.1 of 4, which is under the lower threshold.
	n := newNetwork(3, true).run(0, 1000, func(int) float64 { return 2.1 / lowToHigh })
	n.want(t, step{ToCDN, 3}, step{change: Restrict})
	n.spare = 6
	n.run(1001, 1100, func(int) float64 { return 2.1 / lowToHigh })
	if n.recruited <= 3 {
		t.Errorf("late volunteers were not recruited: %v", n.events)
	}
}

func TestLostSurrogateIsReplacedUnlessTheCrowdHasGone(t *testing.T) {
	steady := func(int) float64 { return 1 }
	n := newNetwork(3, true).run(0, 10, steady)
	n.recruited, n.lost = 1, 1
	n.run(11, 20, steady).want(t, step{ToCDN, 2}, step{Replace, 1})

	n.recruited, n.lost, n.spare = 1, 1, 0
	n.run(21, 100, func(int) float64 { return 0 })
	n.spare = 3
	n.run(101, 200, func(int) float64 { return 0 }).want(t, step{ToCDN, 2}, step{Replace, 1}, step{ToDirect, 1})
}

func TestLadderKeepsItsOrderUnderAnyLoad(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 7))
		n := newNetwork(random.IntN(8), true)
		demand, lastChange := 0.0, 0
		for second := range 1500 {
			if demand = max(0, demand+0.1*random.NormFloat64()); random.IntN(150) == 0 {
				demand = 8 * random.Float64() * random.Float64()
			}
			before := *n
			if n.tick(second, demand); len(n.events) == len(before.events) {
				continue
			}
			switch change := n.events[len(n.events)-1].change; {
			case change == Restrict && before.spare > 0:
				t.Fatalf("seed %d: quality was lowered with volunteers left", seed)
			case (change == Dismiss || change == ToDirect) && before.restricted:
				t.Fatalf("seed %d: a surrogate was dismissed before quality came back", seed)
			case (change == Dismiss || change == ToDirect || change == Lift) && (second-lastChange < 60 || demand > lowerShare*float64(1+n.recruited)+1e-9):
				t.Fatalf("seed %d: %s came too soon, at a demand of %.2f: %v", seed, change, demand, n.events)
			}
			lastChange = second
		}
		if n.run(1500, 2100, func(int) float64 { return 0 }); n.recruited > 0 || n.restricted {
			t.Fatalf("seed %d: it did not come back down: %v", seed, n.events)
		}
	}
}

func TestRatingFollowsSaturationAndRecovers(t *testing.T) {
	r, now := rating{offered: 1000}, epoch
	feed := func(reports int, load report) (findings int) {
		for range reports {
			if now = now.Add(time.Second); r.observe(now, load, time.Minute) {
				findings++
			}
		}
		return findings
	}
	check := func(when string, findings, wantFindings int, want float64) {
		t.Helper()
		if findings != wantFindings || math.Abs(r.capacity()-want) > 1 {
			t.Errorf("%s: %d findings and a capacity of %v, want %d and %v", when, findings, r.capacity(), wantFindings, want)
		}
	}
	check("after a short strain", feed(2, report{Sent: 100, Strained: true})+feed(1, report{Sent: 100}), 0, 1000)
	check("on a full link", feed(900, report{Sent: 200, Strained: true}), 1, 200)
	check("having sent more", feed(30, report{Sent: 300}), 0, 300)
	check("within ten holds", feed(560, report{Sent: 50}), 0, 300)
	check("after them", feed(20, report{Sent: 50}), 0, 1000)
	check("when viewers take nothing", feed(3, report{Strained: true}), 1, 10)
}

func TestMeterReadsASteadyAudienceAsFlat(t *testing.T) {
	var m meter
	// Ten viewers ask at the same moment, every six seconds.
	for tenth := range 600 {
		now := epoch.Add(time.Duration(tenth) * 100 * time.Millisecond)
		if tenth%60 == 0 {
			m.add(now, 10*600, 6*time.Second)
		}
		if got := m.rate(now); math.Abs(got-1000) > 1e-6 {
			t.Fatalf("at %v: %v bytes a second, want 1000", now.Sub(epoch), got)
		}
	}
	if got := m.rate(epoch.Add(1000 * time.Hour)); got != 0 {
		t.Errorf("long afterwards: %v", got)
	}
}

func TestSharesSpareTheOriginUntilSurrogatesFill(t *testing.T) {
	for load, want := range map[float64][]int{0: {25, 75, 0}, 2400: {25, 75, 0}, 2700: {22, 67, 11}, 9000: {20, 60, 20}} {
		if got := shares(load, []float64{1000, 3000}, 1000); !slices.Equal(got, want) {
			t.Errorf("at a load of %v: got %v, want %v", load, got, want)
		}
	}
}

func TestTreeStaysBoundedAndRelinksLittle(t *testing.T) {
	parents := func(tr tree[int]) map[int]int {
		of := map[int]int{}
		for place := atOrigin; place < len(tr.members); place++ {
			if len(tr.children(place)) > tr.fanOut {
				t.Fatalf("%v: place %d has too many children", tr, place)
			}
			for _, child := range tr.children(place) {
				if of[child] = atOrigin; place != atOrigin {
					of[child] = tr.members[place]
				}
			}
		}
		for place, member := range tr.members {
			above := atOrigin
			for _, hop := range tr.route(place) {
				if parent, linked := of[hop]; !linked || parent != above {
					t.Fatalf("%v: the route to %d does not follow the links", tr, member)
				}
				above = hop
			}
		}
		return of
	}
	for seed := range uint64(50) {
		random := rand.New(rand.NewPCG(seed, 1))
		tr := tree[int]{fanOut: 1 + random.IntN(4)}
		for next := range 100 {
			if len(tr.members) == 0 || random.IntN(3) > 0 {
				tr = tr.with(next)
				continue
			}
			before, dead, last := parents(tr), tr.members[random.IntN(len(tr.members))], tr.members[len(tr.members)-1]
			tr = tr.without(dead)
			after := parents(tr)
			if _, stays := after[dead]; stays || len(after) != len(before)-1 {
				t.Fatalf("seed %d: removing %d left %v", seed, dead, tr)
			}
			for member, parent := range after {
				if parent != before[member] && before[member] != dead && member != last {
					t.Fatalf("seed %d: %d was moved, though its parent lives", seed, member)
				}
			}
		}
	}
}
