package fetch

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"strconv"
	"testing"
	"testing/synctest"
	"time"
)

// randomPauses are up to longest, and come about as often as every says.
func randomPauses(random *rand.Rand, longest, every time.Duration) (pauses []pause) {
	between := func(limit time.Duration) time.Duration { return time.Duration(random.Int64N(int64(limit))) }
	for from := between(2 * every); from < 2*time.Minute; from += between(2 * every) {
		pauses = append(pauses, pause{from, from + between(longest)})
		from = pauses[len(pauses)-1].to
	}
	return pauses
}

// POTLUCK_SEEDS makes a longer run.
func TestNoStallThatTheOriginAloneWouldHaveAvoided(t *testing.T) {
	const ms, segments, longestPause = time.Millisecond, 8, 300 * time.Millisecond
	seeds := 60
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
