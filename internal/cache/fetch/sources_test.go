package fetch

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/potluck-cache/potluck/internal/member"
)

func TestSourcesFollowTheLinksAndThePlayersNeed(t *testing.T) {
	const ms, segments, size = time.Millisecond, 15, 4 * 2.5 * mbit
	capped := holderOver("a", 3*mbit, ms)
	capped.limit = 3 * mbit
	for name, c := range map[string]struct {
		members     []*fakeMember
		rate        float64
		delay       time.Duration
		least, most float64 // the origin's share
	}{
		"a fast peer":                      {[]*fakeMember{holderOver("a", 200*mbit, ms)}, 50 * mbit, 30 * ms, 0, 0},
		"a slow peer and a slower origin":  {[]*fakeMember{holderOver("a", 5*mbit, 5*ms)}, 1.5 * mbit, 200 * ms, 0, 0.02},
		"a peer that dozes":                {[]*fakeMember{holderOver("a", 20*mbit, 90*ms, dozing(600*ms, 2*time.Second)...)}, 1.5 * mbit, 200 * ms, 0, 0.02},
		"a slow peer that is soon in time": {[]*fakeMember{holderOver("a", 8*mbit, 5*ms)}, 50 * mbit, 30 * ms, 0.05, 0.15},
		"a peer that says it is too slow":  {[]*fakeMember{capped}, 50 * mbit, 30 * ms, 0.99, 1},
		"a peer that turns out too slow":   {[]*fakeMember{holderOver("a", 1*mbit, 5*ms)}, 50 * mbit, 30 * ms, 0.99, 1},
		"a peer that goes to sleep": {
			[]*fakeMember{holderOver("a", 20*mbit, 5*ms, pause{3 * time.Second, time.Hour})}, 10 * mbit, 30 * ms, 0.5, 0.7,
		},
		"three peers that are each too slow": {
			[]*fakeMember{holderOver("a", 2*mbit, 5*ms), holderOver("b", 2*mbit, 5*ms), holderOver("c", 2*mbit, 5*ms)}, 1.5 * mbit, 200 * ms, 0, 0.05,
		},
	} {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, c.members, func(b *bench) {
				direct := playDirect(&link{rate: c.rate, delay: c.delay}, segments, size)
				origin := &link{rate: c.rate, delay: c.delay}
				had := b.play(origin, segments, size)
				share := float64(origin.total()) / (segments * size)
				if had.stalled > 0 || had.start > direct.start+250*ms || share < c.least || share > c.most {
					b.t.Errorf("%+v with %.1f%% from the origin, and direct %+v", had, 100*share, direct)
				}
			})
		})
	}
}

func TestProbeOverlapsTheGreetingAndLaterSegmentsNeedNoLookup(t *testing.T) {
	const ms = time.Millisecond
	inVirtualTime(t, []*fakeMember{holderOver("a", 0, 40*ms)}, func(b *bench) {
		b.directoryDelay = 10 * ms
		var had playback
		took := b.timed(func() { had = b.play(&link{delay: 50 * ms}, 3, chunkSize) })
		equal(b.t, "the look-up, the probe and the transfer", had.start, 100*ms)
		equal(b.t, "two more probes and transfers", took-had.start, 180*ms)
		equal(b.t, "asked", b.asked("lookup", "claim", "greet", "ask"), "lookup, greet a")
	})
}

func TestViewerIsProbedOnlyWhenTheCampusHasTheBytes(t *testing.T) {
	for name, c := range map[string]struct {
		listed bool
		probes time.Duration
	}{"the directory knows": {true, 0}, "a holder of an earlier release": {false, 1}} {
		inVirtualTime(t, []*fakeMember{{id: "a", listed: c.listed}}, func(b *bench) {
			took := b.timed(func() { b.play(&link{delay: 300 * time.Millisecond}, 5, chunkSize) })
			equal(b.t, name, took, (5+c.probes)*300*time.Millisecond)
		})
	}
}

func TestLateAnswerOfTheDirectoryIsStillUsed(t *testing.T) {
	const size = 4 * 2.5 * mbit
	inVirtualTime(t, []*fakeMember{holderOver("a", 100*mbit, time.Millisecond)}, func(b *bench) {
		b.directoryDelay = 600 * time.Millisecond
		origin := &link{rate: 1.5 * mbit, delay: 200 * time.Millisecond}
		if had := b.play(origin, 1, size); had.start > time.Second || origin.total() > size/10 {
			b.t.Errorf("%+v, with %d bytes from the origin", had, origin.total())
		}
	})
}

func TestOriginOvertakesAtTheByteThatThePeerReached(t *testing.T) {
	slowsDown := holderOver("a", 100*mbit, 0, pause{70 * time.Millisecond, time.Hour})
	inVirtualTime(t, []*fakeMember{slowsDown}, func(b *bench) {
		slowsDown.link.epoch = time.Now()
		equal(b.t, "sources", b.watch(b.open(serveFilm), firstSlice), served{Peer: 3 * chunkSize, Origin: 5 * chunkSize})
		equal(b.t, "requests", b.asked("origin"), "origin 3-8")
	})
}

func TestPrefetchNeverStarvesTheBytesBeingPlayed(t *testing.T) {
	const size = 4 * 2.5 * mbit
	for name, headStart := range map[string]time.Duration{"begun later": -50 * time.Millisecond, "begun earlier": 50 * time.Millisecond} {
		inVirtualTime(t, []*fakeMember{holderOver("a", 5*mbit, time.Millisecond)}, func(b *bench) {
			var sent int64
			var prefetch sync.WaitGroup
			prefetch.Go(func() {
				time.Sleep(-headStart)
				sent = b.Prefetch(b.t.Context(), b.item(nil), firstSlice)
			})
			time.Sleep(headStart)
			had := b.play(&link{rate: mbit, delay: 10 * time.Millisecond}, 1, size)
			prefetch.Wait()
			if alone := 2 * time.Second; had.start > alone+150*time.Millisecond || sent != sliceSize {
				b.t.Errorf("%s: the segment took %s, and %d bytes were fetched ahead", name, had.start, sent)
			}
		})
	}
}

func TestGatherWaitsForASlowPeerThatIsInTimeOrTheFaster(t *testing.T) {
	const size = 4 * 2 * mbit
	for name, c := range map[string]struct {
		buffered   time.Duration
		originRate float64
		want       error
	}{
		"a full buffer":           {time.Minute, 50 * mbit, nil},
		"a seek":                  {0, 50 * mbit, ErrNotOnCampus},
		"a seek on a full uplink": {0, 1.5 * mbit, nil},
	} {
		inVirtualTime(t, []*fakeMember{holderOver("a", 5*mbit, time.Millisecond)}, func(b *bench) {
			b.watch(b.openAlone((&link{rate: c.originRate}).origin), Span{End: size}) // as YouTube's opening answer is measured
			synctest.Wait()                                                           // for that fill to end
			item := b.item(nil)
			item.Need = Need{Asked: time.Now(), Span: Span{End: size}, Duration: segmentTime, Buffered: c.buffered}
			var err error
			waited := b.timed(func() { _, _, err = b.Gather(b.t.Context(), item, item.Need.Span) })
			if err != c.want || err != nil && waited > 250*time.Millisecond {
				b.t.Errorf("%s: after %s, %v", name, waited, err)
			}
		})
	}
}

func TestFollowerLeavesOnlyAClaimantThatItCanBeat(t *testing.T) {
	const size, delay = 4 * 2.5 * mbit, 30 * time.Millisecond
	for name, c := range map[string]struct {
		claimant, origin float64
		least, most      float64
	}{
		"a trickle":     {16_000, 50 * mbit, 1, 1},
		"a full uplink": {4 * mbit, 4 * mbit, 0, 0.25},
	} {
		inVirtualTime(t, []*fakeMember{{id: "a", holds: wholeFilm, claimed: true, upstream: c.claimant}}, func(b *bench) {
			direct, origin := playDirect(&link{rate: c.origin, delay: delay}, 1, size), &link{rate: c.origin, delay: delay}
			had := b.play(origin, 1, size)
			if share := float64(origin.total()) / size; had.start > direct.start+250*time.Millisecond || share < c.least || share > c.most {
				b.t.Errorf("%s: %+v with %.2f from the origin, and direct %+v", name, had, share, direct)
			}
		})
	}
}

func TestOwnAnswerIsNotAskedForAgainByAPrefetch(t *testing.T) {
	inVirtualTime(t, []*fakeMember{holderOver("a", mbit, time.Millisecond)}, func(b *bench) {
		origin := &link{rate: 50 * mbit, delay: 30 * time.Millisecond}
		ctx, stop := context.WithCancel(b.t.Context())
		var prefetch sync.WaitGroup
		defer prefetch.Wait()
		defer stop()
		prefetch.Go(func() { b.Prefetch(ctx, b.item(origin.origin), firstSlice) })
		answer, _ := origin.origin(b.t.Context(), firstSlice)
		r := b.open(origin.origin)
		r.Adopt(answer)
		equal(b.t, "verifying", r.Verify(b.t.Context(), Sample{Data: film[:SampleSize]}), nil)
		equal(b.t, "sources", b.watch(r, firstSlice), served{Origin: sliceSize})
		equal(b.t, "further requests", b.asked("origin"), "")
	})
}

func TestFailureToOvertakeCutsNothing(t *testing.T) {
	slow := holderOver("a", 5*mbit, time.Millisecond)
	slow.holds.End = 5 * chunkSize
	inVirtualTime(t, []*fakeMember{slow}, func(b *bench) {
		var failed atomic.Bool
		r := b.open(func(ctx context.Context, span Span) (Stream, error) {
			if !failed.Swap(true) {
				return Stream{}, errOriginDown
			}
			return serveFilm(ctx, span)
		})
		equal(b.t, "sources", b.watch(r, firstSlice), served{Peer: 5 * chunkSize, Origin: 3 * chunkSize})
	})
}

func TestNobodyWaitsOnAnUnreachableHolder(t *testing.T) {
	const size, delay = 4 * 2.5 * mbit, 200 * time.Millisecond
	for silent, most := range map[bool]float64{true: 1, false: 0.1} { // its neighbours may have been wrong
		holder := holderOver("a", 100*mbit, 20*time.Millisecond)
		holder.reach, holder.silent = member.ReachUnreachable, silent
		inVirtualTime(t, []*fakeMember{holder}, func(b *bench) {
			direct, origin := playDirect(&link{rate: 3 * mbit, delay: delay}, 1, size), &link{rate: 3 * mbit, delay: delay}
			if had := b.play(origin, 1, size); had.start > direct.start || float64(origin.total()) > most*size {
				b.t.Errorf("%+v with %d bytes from the origin, and direct %+v", had, origin.total(), direct)
			}
		})
	}
}

func TestSilentClaimantDelaysALongReadOnce(t *testing.T) {
	inVirtualTime(t, []*fakeMember{{id: "a", claimed: true, silent: true}}, func(b *bench) {
		lock := b.Lookup(b.t.Context(), b.item(nil).request(), AskAndClaim)
		r := lock.Open(b.item(serveFilm))
		defer r.Close()
		equal(b.t, "the wait", b.timed(func() { b.watch(r, wholeFilm) }), peerTimeout+reviewEvery)
		equal(b.t, "transfers", b.asked("peer"), "peer a from 0")
	})
}
