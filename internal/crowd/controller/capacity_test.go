package controller

import (
	"math"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/internal/crowd/protocol"
)

func TestEstimateFollowsSaturationAndRecovers(t *testing.T) {
	e, now := CapacityEstimator{Offered: 1000}, epoch
	observe := func(reports int, load protocol.Report) (saturations int) {
		for range reports {
			now = now.Add(time.Second)
			if e.Observe(now, load, time.Minute) {
				saturations++
			}
		}
		return saturations
	}
	check := func(when string, saturations, wantSaturations int, want float64) {
		t.Helper()
		if saturations != wantSaturations || math.Abs(e.Capacity()-want) > 1 {
			t.Errorf("%s: %d saturations and a capacity of %v, want %d and %v", when, saturations, e.Capacity(), wantSaturations, want)
		}
	}
	check("after a short strain", observe(2, protocol.Report{Sent: 100, Strained: true})+observe(1, protocol.Report{Sent: 100}), 0, 1000)
	check("on a full link", observe(900, protocol.Report{Sent: 200, Strained: true}), 1, 200)
	check("having sent more", observe(30, protocol.Report{Sent: 300}), 0, 300)
	check("within ten holds", observe(560, protocol.Report{Sent: 50}), 0, 300)
	check("after them", observe(20, protocol.Report{Sent: 50}), 0, 1000)
	check("when viewers take nothing", observe(3, protocol.Report{Strained: true}), 1, 10)
}
