package tally

import (
	"fmt"
	"maps"
	"math"
	"strings"
	"testing"
)

func TestOnlyPlainNamesAndRisesAreCounted(t *testing.T) {
	var counts Tally
	for _, name := range []string{"", "<b>", "a\nb", "é", strings.Repeat("a", 97)} {
		counts.Add(name, 1)
	}
	for _, n := range []int64{2, -5, 0, 3} {
		counts.Add("youtube/rejected/WEB 2.1", n)
	}
	counts.Add("huge", math.MaxInt64)
	counts.Add("huge", 1)
	if got := counts.Take(); !maps.Equal(got, map[string]int64{"youtube/rejected/WEB 2.1": 5, "huge": math.MaxInt64}) || counts.Counts() != nil {
		t.Errorf("got %v, and then %v", got, counts.Counts())
	}
}

func TestCountThatKeepsRisingOutlastsManyNewNames(t *testing.T) {
	var counts Tally
	for i := range 10 * MaxNames {
		counts.Add(fmt.Sprint("name ", i), 1)
		counts.Add("busy", 1)
	}
	if got := counts.Counts(); len(got) != MaxNames || got["busy"] != 10*MaxNames {
		t.Errorf("%d names, and %d", len(got), got["busy"])
	}
}
