package eviction

import "testing"

func TestDemandNeedsTwoViewersAndForgetsTheOldest(t *testing.T) {
	var demand Demand
	if demand.See(1, 7) || demand.See(2, 8) {
		t.Error("a first view counted as demand")
	}
	if demand.See(1, 7) {
		t.Error("the same viewer, back again, counted as demand")
	}
	for video := range uint64(2 * demandGeneration) {
		demand.See(100+video, 9)
		if video == demandGeneration && !demand.See(1, 8) {
			t.Error("a second viewer did not count, a generation later")
		}
	}
	if !demand.See(1, 8) || demand.See(2, 7) {
		t.Error("the video in use was forgotten, or the other was not")
	}
}
