package fetch

import (
	"bytes"
	"context"
	"errors"
	"io"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestEachFaultOnCampusCostsABoundedWait(t *testing.T) {
	for name, c := range map[string]struct {
		members []*fakeMember
		waited  time.Duration
		asked   string
		served
	}{
		"nobody has it": {nil, 0, "claim, origin 0-8", served{Origin: sliceSize}},
		"a holder":      {[]*fakeMember{{id: "a", holds: wholeFilm}}, 0, "peer a from 0", served{Peer: sliceSize}},
		"a silent holder": {
			[]*fakeMember{{id: "a", silent: true}}, peerTimeout, "claim, origin 0-8", served{Origin: sliceSize},
		},
		"a silent holder beside a good one": {
			[]*fakeMember{{id: "a", silent: true}, {id: "b", holds: wholeFilm}}, betterOfferWait, "peer b from 0", served{Peer: sliceSize},
		},
		"a holder that dies": {
			[]*fakeMember{{id: "a", holds: wholeFilm, diesAfter: 3 * chunkSize}}, 0,
			"peer a from 0, claim, origin 3-8", served{Peer: 3 * chunkSize, Origin: 5 * chunkSize},
		},
		"two holders of a half each": {
			[]*fakeMember{{id: "a", holds: Span{End: 4 * chunkSize}}, {id: "b", holds: Span{Start: 4 * chunkSize, End: sliceSize}}}, 0,
			"peer a from 0, peer b from 4", served{Peer: sliceSize},
		},
		"a holder of the end": {
			[]*fakeMember{{id: "a", holds: Span{Start: 6 * chunkSize, End: sliceSize}}}, 0,
			"claim, origin 0-6, peer a from 6", served{Peer: 2 * chunkSize, Origin: 6 * chunkSize},
		},
		"a holder that declines": {
			[]*fakeMember{{id: "a", holds: wholeFilm, declines: true}}, 0, "peer a from 0, claim, peer a from 0", served{Peer: sliceSize},
		},
		"a claimant": {[]*fakeMember{{id: "a", holds: wholeFilm, claimed: true}}, 0, "claim, peer a from 0", served{Peer: sliceSize}},
		"silent claimants": {
			[]*fakeMember{{id: "a", claimed: true, silent: true}, {id: "b", claimed: true, silent: true}, {id: "c", claimed: true, silent: true}},
			peerTimeout + reviewEvery, "claim, peer a from 0, origin 0-8", served{Origin: sliceSize},
		},
	} {
		t.Run(name, func(t *testing.T) {
			inVirtualTime(t, c.members, func(b *bench) {
				waited := b.timed(func() { equal(b.t, "sources", b.watch(b.open(serveFilm), firstSlice), c.served) })
				equal(b.t, "the wait", waited, c.waited)
				equal(b.t, "asked", b.asked("peer", "claim", "origin"), c.asked)
				time.Sleep(time.Minute) // for questions that nobody waits on
			})
		})
	}
}

func TestDirectoryThatHangsCostsThePatience(t *testing.T) {
	inVirtualTime(t, nil, func(b *bench) {
		b.directoryHangs = true
		equal(b.t, "the wait", b.timed(func() { b.watch(b.open(serveFilm), wholeFilm) }), peerTimeout+reviewEvery)
		equal(b.t, "asked", b.asked("lookup", "claim", "origin"), "lookup, origin 0-17")
	})
}

func TestEveryWayThatALookupEnds(t *testing.T) {
	holder, leader := []*fakeMember{{id: "a", holds: wholeFilm}}, []*fakeMember{{id: "a", claimed: true}}
	for name, c := range map[string]struct {
		members []*fakeMember
		scope   Scope
		hangs   bool
		end     lookupEnd
		asked   string
	}{
		"private":           {holder, ThisMachine, false, lookupMissed, ""},
		"held":              {holder, AskAndClaim, false, lookupHeld, "lookup"},
		"not to be claimed": {leader, AskCampus, false, lookupMissed, "lookup"},
		"first of a crowd":  {nil, AskAndClaim, false, lookupClaimed, "lookup, claim"},
		"later in a crowd":  {leader, AskAndClaim, false, lookupFollowing, "lookup, claim"},
		"no directory":      {holder, AskAndClaim, true, lookupMissed, "lookup"},
	} {
		inVirtualTime(t, c.members, func(b *bench) {
			b.directoryHangs = c.hangs
			lock := b.Lookup(b.t.Context(), b.item(nil).request(), c.scope)
			defer lock.Release()
			equal(b.t, name, lock.end, c.end)
			equal(b.t, name+": a sample will do", lock.Elsewhere(), c.end == lookupHeld || c.end == lookupFollowing)
			equal(b.t, name+": asked", b.asked("lookup", "claim"), c.asked)
		})
	}
}

func TestSecondRequestWaitsBehindTheCacheLock(t *testing.T) {
	for name, c := range map[string]struct {
		afterASecond func(*bench, *CacheLock)
		waited       time.Duration
		end          lookupEnd
	}{
		"the answer is media": {func(b *bench, l *CacheLock) {
			r := l.Open(b.item(slowOrigin(time.Hour)))
			b.t.Cleanup(r.Close)
			r.Begin(wholeFilm)
		}, time.Second, lookupFilling},
		"the answer cannot be stored": {func(_ *bench, l *CacheLock) { l.Release() }, time.Second, lookupMissed},
		"no answer comes":             {func(*bench, *CacheLock) {}, lockTimeout, lookupMissed},
	} {
		inVirtualTime(t, nil, func(b *bench) {
			lookup := func() *CacheLock { return b.Lookup(b.t.Context(), b.item(nil).request(), ThisMachine) }
			first := lookup()
			time.AfterFunc(time.Second, func() { c.afterASecond(b, first) })
			equal(b.t, name+": the wait", b.timed(func() { equal(b.t, name, lookup().end, c.end) }), c.waited)
			synctest.Wait()
			if c.end == lookupFilling {
				equal(b.t, "a third's wait", b.timed(func() { equal(b.t, "a third", lookup().end, lookupFilling) }), 0)
			}
		})
	}
}

func TestEveryWayThatAFillEnds(t *testing.T) {
	for name, c := range map[string]struct {
		origin originFunc
		leaves bool
		want   fillEnd
	}{
		"served":      {serveFilm, false, fillComplete},
		"no origin":   {nil, false, fillNotOnCampus},
		"viewer left": {slowOrigin(time.Hour), true, fillAbandoned},
		"refused":     {func(context.Context, Span) (Stream, error) { return Stream{}, errOriginDown }, false, fillOriginFailed},
		"cut": {func(_ context.Context, span Span) (Stream, error) {
			return Stream{Span: span, Body: io.NopCloser(bytes.NewReader(film[:10]))}, nil
		}, false, fillOriginFailed},
		"other bytes": {func(ctx context.Context, _ Span) (Stream, error) {
			return serveFilm(ctx, Span{Start: 1, End: 2})
		}, false, fillOriginFailed},
	} {
		inVirtualTime(t, nil, func(b *bench) {
			item := b.item(c.origin)
			if c.origin == nil {
				item.Origin = nil
			}
			r := b.Open(item)
			r.Begin(firstSlice)
			started := r.latest
			synctest.Wait()
			if !c.leaves {
				_, _, err := r.ReadAll(b.t.Context(), firstSlice)
				equal(b.t, name+": the viewer sees a failure", err != nil, c.want != fillComplete)
				equal(b.t, name+": it is not on campus", errors.Is(err, ErrNotOnCampus), c.want == fillNotOnCampus)
			}
			r.Close()
			<-started.done
			equal(b.t, name, started.end, c.want)
		})
	}
}

func TestViewersOfTheSameBytesShareAFillThatOutlivesTheFirst(t *testing.T) {
	inVirtualTime(t, nil, func(b *bench) {
		first, second := b.Open(b.item(slowOrigin(time.Second))), b.open(serveFilm)
		first.Begin(firstSlice)
		time.AfterFunc(2500*time.Millisecond, first.Close)
		equal(b.t, "the wait", b.timed(func() { b.watch(second, firstSlice) }), 8*time.Second)
		equal(b.t, "requests", b.asked("origin"), "origin 0-8")
	})
}

func TestViewerStartsAgainWhenAnothersFillFails(t *testing.T) {
	inVirtualTime(t, nil, func(b *bench) {
		expired := b.open(func(context.Context, Span) (Stream, error) {
			time.Sleep(time.Second)
			return Stream{}, errOriginDown
		})
		expired.Begin(firstSlice)
		equal(b.t, "the wait", b.timed(func() { b.watch(b.open(serveFilm), firstSlice) }), time.Second)
		_, _, err := expired.Read(b.t.Context(), firstSlice)
		equal(b.t, "what its own viewer sees", err, errOriginDown)
	})
}

func TestViewerWaitsOnTheirOwnRequestUntilTheyLeave(t *testing.T) {
	inVirtualTime(t, nil, func(b *bench) {
		ctx, cancel := context.WithTimeout(b.t.Context(), time.Hour)
		defer cancel()
		waited := b.timed(func() {
			_, _, err := b.open(slowOrigin(2*time.Hour)).Read(ctx, firstSlice)
			equal(b.t, "the error", err, context.DeadlineExceeded)
		})
		equal(b.t, "the wait", waited, time.Hour)
		equal(b.t, "requests", b.asked("origin"), "origin 0-8")
	})
}

func TestFillThatAMemberFollowsLingersAfterItsViewerLeaves(t *testing.T) {
	inVirtualTime(t, nil, func(b *bench) {
		r := b.Open(b.item(slowOrigin(time.Hour)))
		r.Begin(firstSlice)
		followed := r.latest
		b.campus.Promises.Watch(claimKey("film", 0), 0)
		r.Close()
		equal(b.t, "its life", b.timed(func() { <-followed.done }), lingerTimeout)
		equal(b.t, "its end", followed.end, fillAbandoned)
	})
}

func TestLongReadIsOneRequestThatRunsOneSliceAhead(t *testing.T) {
	inVirtualTime(t, nil, func(b *bench) {
		r := b.open(slowOrigin(time.Second))
		_, _, err := r.Read(b.t.Context(), wholeFilm)
		equal(b.t, "the error", err, nil)
		time.Sleep(time.Hour) // the player pauses
		synctest.Wait()
		equal(b.t, "bytes fetched meanwhile", r.latest.arrived, 2*sliceSize)
		b.watch(r, wholeFilm)
		equal(b.t, "requests", b.asked("origin"), "origin 0-17")
	})
}

func TestOwnAnswerIsReadOnlyWhereTheCampusLacksBytes(t *testing.T) {
	refuse := func(context.Context, Span) (Stream, error) { return Stream{}, errOriginDown } // as for a link that works once
	inVirtualTime(t, []*fakeMember{{id: "a", holds: Span{End: 5 * chunkSize}}}, func(b *bench) {
		r := b.open(refuse)
		answer, _ := serveFilm(b.t.Context(), firstSlice)
		r.Adopt(answer)
		equal(b.t, "sources", b.watch(r, firstSlice), served{Peer: 5 * chunkSize, Origin: 3 * chunkSize})
	})
	inVirtualTime(t, []*fakeMember{{id: "a", holds: wholeFilm}}, func(b *bench) {
		r := b.open(refuse)
		answer, _ := serveFilm(b.t.Context(), firstSlice)
		r.AdoptPreferred(answer)
		equal(b.t, "sources of a preferred one", b.watch(r, firstSlice), served{Origin: sliceSize})
	})
}

func TestGatherNeverAsksTheOriginAndEndsByItself(t *testing.T) {
	for name, c := range map[string]struct {
		member *fakeMember
		waited time.Duration
		want   error
	}{
		"held":              {&fakeMember{id: "a", holds: wholeFilm}, 0, nil},
		"partly held":       {&fakeMember{id: "a", holds: firstSlice}, 0, ErrNotOnCampus},
		"a silent claimant": {&fakeMember{id: "a", claimed: true, silent: true}, peerTimeout + reviewEvery, ErrNotOnCampus},
	} {
		inVirtualTime(t, []*fakeMember{c.member}, func(b *bench) {
			waited := b.timed(func() {
				got, _, err := b.Gather(b.t.Context(), b.item(serveFilm), wholeFilm)
				equal(b.t, name, err, c.want)
				equal(b.t, name+": all came", bytes.Equal(got, film), c.want == nil)
			})
			equal(b.t, name+": the wait", waited, c.waited)
			equal(b.t, name+": requests", b.asked("origin"), "")
		})
	}
}

func TestCloseEndsEveryWait(t *testing.T) {
	inVirtualTime(t, nil, func(b *bench) {
		var viewers sync.WaitGroup
		for range 3 {
			r := b.open(slowOrigin(time.Hour))
			viewers.Go(func() {
				if _, _, err := r.Read(b.t.Context(), wholeFilm); err == nil {
					b.t.Error("a read succeeded")
				}
			})
		}
		synctest.Wait()
		b.Close()
		equal(b.t, "the wait", b.timed(viewers.Wait), 0)
	})
}
