package lru

import "testing"

func TestWeightedForgetsTheOldestToStayWithinItsLimit(t *testing.T) {
	w := NewWeighted[string](10, func(weight int) int { return weight })
	add := func(key string, more int) { w.Update(key, func(weight int) int { return weight + more }) }
	add("used", 2)
	add("old", 4)
	add("grown", 1)
	w.Get("used")
	add("grown", 7)
	add("huge", 11)
	for key, want := range map[string]int{"used": 2, "grown": 8, "old": 0, "huge": 0} {
		if got, _ := w.Get(key); got != want {
			t.Errorf("%s is %d, want %d", key, got, want)
		}
	}
}
