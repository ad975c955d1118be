package egress

import (
	"bytes"
	"math"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/potluck-cache/potluck/internal/crowd/protocol"
)

func serve(s *Shaper, size int64, d protocol.Delivery) {
	d.Size = size
	r := httptest.NewRequest(http.MethodGet, "/", nil)
	transfer := s.Accept(httptest.NewRecorder(), r, d)
	transfer.ServeFile(r, d, bytes.NewReader(make([]byte, size)))
}

func TestLoadIsWhatWasAskedForAndOutputWhatWasOffered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const capacity, size = 500_000, 1_000_000
		s, start := NewShaper(capacity, time.Second), time.Now()
		var viewers sync.WaitGroup
		for range 10 {
			viewers.Go(func() { serve(s, size, protocol.Delivery{Duration: 4 * time.Second, DemandFactor: 2}) })
		}
		time.Sleep(3 * time.Second)
		r := s.Report(time.Now())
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
		s, start := NewShaper(1_000_000, time.Second), time.Now()
		var viewers sync.WaitGroup
		for range 20 {
			viewers.Go(func() { serve(s, 500_000, protocol.Delivery{}) })
		}
		s.SendToChild(httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/", nil), bytes.NewReader(make([]byte, 1_000_000)))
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
		serve(NewShaper(0, time.Second), 300_000, protocol.Delivery{Duration: 4 * time.Second, Pace: 100_000})
		if took := time.Since(start); took != 3*time.Second {
			t.Errorf("it took %v", took)
		}
	})
}
