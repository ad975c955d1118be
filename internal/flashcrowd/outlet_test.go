package flashcrowd

import (
	"bytes"
	"math"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/potluck-cache/potluck/internal/media/manifest"
)

func ask(o *outlet, how serving) {
	r := httptest.NewRequest(http.MethodGet, "/", nil)
	o.accept(httptest.NewRecorder(), r, how).answer(r, how, bytes.NewReader(make([]byte, how.Size)))
}

func TestLoadIsWhatWasAskedForAndOutputWhatWasOffered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const capacity, size = 500_000, 1_000_000
		o, start := newOutlet(capacity, time.Second), time.Now()
		var viewers sync.WaitGroup
		for range 10 {
			viewers.Go(func() { ask(o, serving{content: content{Size: size}, plays: 4 * time.Second, markup: 2}) })
		}
		time.Sleep(3 * time.Second)
		r := o.report(time.Now())
		if math.Abs(r.Load-2_500_000) > 1 || math.Abs(r.Demand-5_000_000) > 1 || math.Abs(r.Sent-capacity) > capacity/20 || !r.Strained {
			t.Errorf("on a link that is five times overloaded: %+v", r)
		}
		viewers.Wait()
		if took := time.Since(start).Seconds(); took < 19.9 || took > 20.1 {
			t.Errorf("ten megabytes took %.1fs, want 20s", took)
		}
	})
}

func TestPushesGoAheadOfViewersWithinTheCapacity(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o, start := newOutlet(1_000_000, time.Second), time.Now()
		var viewers sync.WaitGroup
		for range 20 {
			viewers.Go(func() { ask(o, serving{content: content{Size: 500_000}}) })
		}
		o.sendToChild(exchange{w: httptest.NewRecorder(), r: httptest.NewRequest(http.MethodPost, "/", nil)}, bytes.NewReader(make([]byte, 1_000_000)))
		pushed := time.Since(start)
		viewers.Wait()
		if all := time.Since(start); pushed > time.Second || all < 10900*time.Millisecond {
			t.Errorf("the push took %v and everything %v, want 1s and 11s", pushed, all)
		}
	})
}

func TestPacedSegmentTakesAsLongAsItsPaceSays(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		ask(newOutlet(0, time.Second), serving{content: content{Size: 300_000}, plays: 4 * time.Second, pace: 100_000})
		if took := time.Since(start); took != 3*time.Second {
			t.Errorf("it took %v", took)
		}
	})
}

func TestPacingNeverStarvesAPlayerThatCannotAdapt(t *testing.T) {
	for _, plays := range []time.Duration{time.Second, 2002 * time.Millisecond, 10 * time.Second} {
		ix := &index{format: manifest.HLS, target: plays}
		var behind, worst time.Duration
		for n := range 240 {
			ix.segments = append(ix.segments, segment{sequence: int64(n), plays: plays})
			e := &entry{seal: seal{content: content{Size: 960_000}, Plays: plays}, place: place{ix, n}, rung: &rung{own: 9, lowest: 4, second: 9, top: 9}}
			behind = max(0, behind+timeFor(e.Size, paceOf(e))-plays)
			worst = max(worst, behind)
		}
		if worst < plays/5 || worst > plays {
			t.Errorf("with segments of %v it falls %v behind, want a dip of under one segment", plays, worst)
		}
	}
}
