package origin

import (
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/crowd/controller"
	"github.com/potluck-cache/potluck/internal/crowd/egress"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
)

// serverLoad is what an origin knows of the load on itself or on a surrogate.
type serverLoad struct {
	// steered is the load that the origin has sent there. It is known at once, so viewers do not herd between reports.
	steered egress.Meter

	mu        sync.Mutex
	estimator controller.CapacityEstimator
	last      protocol.Report
	unsteered float64 // the rest of the last report's load
	saturated bool    // and not yet recorded as an event
}

// loadStats is a server's figures at one moment, in bytes a second.
type loadStats struct {
	protocol.Report
	offered, capacity, viewerCapacity float64
}

func newServerLoad(offered float64) *serverLoad {
	return &serverLoad{estimator: controller.CapacityEstimator{Offered: offered}}
}

func (l *serverLoad) update(now time.Time, report protocol.Report, hold time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.last = report
	l.unsteered = max(0, report.Load-l.steered.Rate(now))
	saturated := l.estimator.Observe(now, report, hold)
	l.saturated = l.saturated || saturated
}

func (l *serverLoad) stats() loadStats {
	l.mu.Lock()
	defer l.mu.Unlock()
	return loadStats{
		Report:         l.last,
		offered:        l.estimator.Offered,
		capacity:       l.estimator.Capacity(),
		viewerCapacity: l.estimator.ViewerCapacity(l.last),
	}
}

// takeSaturation is true once for each saturation.
func (l *serverLoad) takeSaturation() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	saturated := l.saturated
	l.saturated = false
	return saturated
}

// utilisation is the share of its capacity for viewers that the server is using.
func (l *serverLoad) utilisation(now time.Time) float64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return (l.unsteered + l.steered.Rate(now)) / l.estimator.ViewerCapacity(l.last)
}
