package controller

import (
	"slices"
	"testing"
)

func TestSharesSpareTheOriginUntilSurrogatesFill(t *testing.T) {
	for load, want := range map[float64][]int{0: {25, 75, 0}, 2400: {25, 75, 0}, 2700: {22, 67, 11}, 9000: {20, 60, 20}} {
		if got := Shares(load, []float64{1000, 3000}, 1000); !slices.Equal(got, want) {
			t.Errorf("at a load of %v: got %v, want %v", load, got, want)
		}
	}
}
