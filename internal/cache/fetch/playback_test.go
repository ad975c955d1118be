package fetch

import (
	"context"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/choice"
)

const (
	segmentTime = 4 * time.Second
	fullBuffer  = 30 * time.Second
)

// playback is what a viewer had of a stream.
type playback struct {
	start, stalled time.Duration
	// closest is the least that was left in the buffer when a segment came.
	closest time.Duration
}

// play asks for each segment as soon as its buffer has room, and starts with the first.
func play(segments int, get func(position int64)) playback {
	began := time.Now()
	get(0)
	had := playback{start: time.Since(began), closest: fullBuffer}
	runsOut := time.Now().Add(segmentTime)
	for position := range int64(segments - 1) {
		time.Sleep(time.Until(runsOut) - fullBuffer + segmentTime)
		get(position + 1)
		left := time.Until(runsOut)
		had.closest = min(had.closest, left)
		had.stalled += max(0, -left)
		runsOut = runsOut.Add(segmentTime + max(0, -left))
	}
	return had
}

func playDirect(origin *link, segments int, size int64) playback {
	origin.epoch = time.Now()
	return play(segments, func(int64) {
		answer, _ := origin.origin(context.Background(), Span{End: size})
		io.CopyN(io.Discard, answer.Body, size)
	})
}

// play goes through the Fetcher as a site handler does. Each segment is the start of the film.
func (b *bench) play(origin *link, segments int, size int64) playback {
	origin.epoch = time.Now()
	for _, m := range b.members {
		m.link.epoch = origin.epoch
	}
	buffers := choice.NewBuffers()
	return play(segments, func(position int64) {
		item := b.item(origin.origin)
		item.Resource = fmt.Sprint("segment ", position)
		item.Object = cachestore.ObjectSpec{Name: item.Resource, Length: size}
		item.Segment, item.Repeatable = &coordinator.Part{Rendition: "high", Position: position}, true
		item.Need = Need{Asked: time.Now(), Duration: segmentTime, Buffered: buffers.Level("high", position)}
		lock := b.Lookup(b.t.Context(), item.request(), AskAndClaim)
		var r *Reader
		if lock.Elsewhere() {
			origin.roundTrip(b.t.Context())
			r = lock.Open(item)
		} else {
			answer, _ := origin.origin(b.t.Context(), item.whole())
			r = lock.Open(item)
			r.Adopt(answer)
		}
		defer r.Close()
		b.watch(r, item.whole())
		buffers.Sent("high", position, position+1, segmentTime)
	})
}

func holderOver(id string, rate float64, delay time.Duration, pauses ...pause) *fakeMember {
	return &fakeMember{id: id, holds: wholeFilm, listed: true, link: link{rate: rate, delay: delay, pauses: pauses}}
}

func dozing(length, every time.Duration) (pauses []pause) {
	for from := every; from < 5*time.Minute; from += every {
		pauses = append(pauses, pause{from, from + length})
	}
	return pauses
}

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

// randomPauses are up to longest, and come about as often as every says.
func randomPauses(random *rand.Rand, longest, every time.Duration) (pauses []pause) {
	between := func(limit time.Duration) time.Duration { return time.Duration(random.Int64N(int64(limit))) }
	for from := between(2 * every); from < 2*time.Minute; from += between(2 * every) {
		pauses = append(pauses, pause{from, from + between(longest)})
		from = pauses[len(pauses)-1].to
	}
	return pauses
}

func TestNoStallThatTheOriginAloneWouldHaveAvoided(t *testing.T) {
	const ms, segments, longestPause = time.Millisecond, 8, 300 * time.Millisecond
	seeds := 150
	if text := os.Getenv("POTLUCK_SEEDS"); text != "" {
		seeds, _ = strconv.Atoi(text)
	} else if testing.Short() {
		seeds = 20
	}
	store, judged := openStore(t, 0), 0
	for seed := range seeds {
		random := rand.New(rand.NewPCG(uint64(seed), 0))
		spread := func(low, high float64) float64 { return low * math.Pow(high/low, random.Float64()) }
		size := int64(spread(0.3, 5) * mbit * segmentTime.Seconds())
		bitRate := float64(size) / segmentTime.Seconds()
		var members []*fakeMember
		for i := range 1 + random.IntN(3) {
			pauses := randomPauses(random, time.Duration(spread(100, 60_000))*ms, time.Duration(spread(1000, 20_000))*ms)
			members = append(members, holderOver(fmt.Sprint(i), spread(0.1, 30)*bitRate, time.Duration(spread(1, 200))*ms, pauses...))
			members[i].listed = random.IntN(4) > 0
		}
		rate, delay, pauses := spread(1, 20)*bitRate, time.Duration(spread(5, 300))*ms, randomPauses(random, longestPause, 5*time.Second)
		synctest.Test(t, func(t *testing.T) {
			direct := playDirect(&link{rate: rate, delay: delay, pauses: pauses}, segments, size)
			// Any other start meets the origin's pauses in other segments, so it must have had one to spare.
			if direct.closest < longestPause {
				return
			}
			judged++
			had := newBench(t, store, members).play(&link{rate: rate, delay: delay, pauses: pauses}, segments, size)
			if had.stalled > 0 {
				t.Errorf("seed %d: %+v, and direct %+v; origin %.2fx %s size %d", seed, had, direct, rate/bitRate, delay, size)
			}
		})
	}
	if judged < seeds*3/4 {
		t.Errorf("the origin alone played only %d of %d without a stall", judged, seeds)
	}
}
