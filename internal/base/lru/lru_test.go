package lru

import (
	"maps"
	"testing"
)

func TestSnapshotHoldsWhatWasUsedLast(t *testing.T) {
	m := New[string, int](2)
	m.Set("a", 1)
	m.Set("b", 2)
	m.Get("a")
	before := m.Snapshot()
	m.Set("c", 3)
	if want := map[string]int{"a": 1, "b": 2}; !maps.Equal(before, want) {
		t.Errorf("the earlier snapshot is %v, want %v", before, want)
	}
	if got, want := m.Snapshot(), map[string]int{"a": 1, "c": 3}; !maps.Equal(got, want) {
		t.Errorf("the later snapshot is %v, want %v", got, want)
	}
}
