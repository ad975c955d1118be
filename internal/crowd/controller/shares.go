package controller

import "math"

// Shares divides a load among servers by their capacities, in percent. The origin comes last.
// It takes only what would overload the surrogates, because the whole tree depends on its link.
func Shares(load float64, surrogates []float64, origin float64) (percent []int) {
	if len(surrogates) == 0 {
		return []int{100}
	}
	total := sum(surrogates)
	overflow := 1 - LowerThreshold*total/max(load, 1)
	own := max(0, min(overflow, origin/(origin+total)))
	for _, capacity := range surrogates {
		percent = append(percent, max(1, int(math.Round(100*(1-own)*capacity/total))))
	}
	return append(percent, int(math.Round(100*own)))
}
