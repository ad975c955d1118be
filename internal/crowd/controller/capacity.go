package controller

import (
	"time"

	"github.com/potluck-cache/potluck/internal/crowd/protocol"
)

const (
	// saturationReports strained reports in a row mean a full link, and not a burst.
	saturationReports = 3
	// An estimate expires after estimateHolds holds with no strain, since other traffic may have caused it.
	estimateHolds = 10
	// minEstimate is the lowest share of its offer that a server's estimate can be.
	minEstimate = 0.01
)

// CapacityEstimator tracks what one server can really send: what it offered, until its link fills at less.
type CapacityEstimator struct {
	Offered float64

	estimate    float64 // zero while the offer is believed
	averageSent float64
	strained    int // reports in a row
	saturatedAt time.Time
}

// Capacity is in bytes a second.
func (e *CapacityEstimator) Capacity() float64 {
	if e.estimate > 0 {
		return e.estimate
	}
	return e.Offered
}

// ViewerCapacity is what is left after pushes and redirects.
func (e *CapacityEstimator) ViewerCapacity(report protocol.Report) float64 {
	return max(e.Capacity()-report.Overhead, e.Capacity()/10)
}

// Observe takes a report, and says whether the capacity has just fallen too far for the old thresholds to work.
func (e *CapacityEstimator) Observe(now time.Time, report protocol.Report, hold time.Duration) (saturated bool) {
	before := e.Capacity()
	if report.Strained {
		e.strained++
	} else {
		e.strained = 0
	}
	// Bytes leave in bursts, so one report says little. The first strained report restarts the average.
	weight := 1 / float64(saturationReports+2)
	if e.strained > 0 {
		weight = max(weight, 1/float64(e.strained))
	}
	e.averageSent += weight * (report.Sent - e.averageSent)
	switch {
	case e.strained >= saturationReports:
		e.estimate = min(max(e.averageSent, minEstimate*e.Offered), e.Offered)
		e.saturatedAt = now
	case now.Sub(e.saturatedAt) > estimateHolds*hold:
		e.estimate = 0
	case e.estimate > 0:
		e.estimate = min(max(e.estimate, e.averageSent), e.Offered)
	}
	return e.Capacity() < UpperThreshold*before
}
