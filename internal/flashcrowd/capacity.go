package flashcrowd

import "time"

const (
	// strainReports in a row make a saturation, and not a burst.
	strainReports = 3
	// A finding is dropped after rememberHolds holds with no strain, since other traffic may have caused it.
	rememberHolds = 10
	// leastBelieved is the share of its stated capacity below which no server is rated.
	leastBelieved = 0.01
)

// rating is what one server can really send: what it offered, until its link is seen to fill at less.
type rating struct {
	offered  float64
	observed float64 // zero while the offer stands
	sending  float64
	strains  int
	seen     time.Time
}

func (r *rating) capacity() float64 {
	if r.observed > 0 {
		return r.observed
	}
	return r.offered
}

// observe takes a report, and says whether it newly shows a link too narrow for the thresholds to work.
func (r *rating) observe(now time.Time, load report, hold time.Duration) (narrowed bool) {
	before := r.capacity()
	r.strains++
	if !load.Strained {
		r.strains = 0
	}
	// Bytes leave in lumps, so one report says little. A strain starts the average anew.
	weight := 1 / float64(strainReports+2)
	if r.strains > 0 {
		weight = max(weight, 1/float64(r.strains))
	}
	r.sending += weight * (load.Sent - r.sending)
	switch {
	case r.strains >= strainReports:
		r.observed, r.seen = min(max(r.sending, leastBelieved*r.offered), r.offered), now
	case now.Sub(r.seen) > rememberHolds*hold:
		r.observed = 0
	case r.observed > 0:
		r.observed = min(max(r.observed, r.sending), r.offered)
	}
	return r.capacity() < upperShare*before
}

// room is the capacity that is left for viewers after pushes and redirects.
func (r *rating) room(load report) float64 {
	return max(r.capacity()-load.Overhead, r.capacity()/10)
}
