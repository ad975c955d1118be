package egress

import (
	"math"
	"testing"
	"time"
)

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func TestMeterReadsASteadyAudienceAsFlat(t *testing.T) {
	var m Meter
	// Ten viewers ask at the same moment, every six seconds.
	for tenth := range 600 {
		now := epoch.Add(time.Duration(tenth) * 100 * time.Millisecond)
		if tenth%60 == 0 {
			m.Add(now, 10*600, 6*time.Second)
		}
		if got := m.Rate(now); math.Abs(got-1000) > 1e-6 {
			t.Fatalf("at %v: %v bytes a second, want 1000", now.Sub(epoch), got)
		}
	}
	if got := m.Rate(epoch.Add(1000 * time.Hour)); got != 0 {
		t.Errorf("long afterwards: %v", got)
	}
}
