package controller

import (
	"cmp"
	"strings"
	"time"
)

// Change is what happened to the network.
type Change string

// The controller's steps.
const (
	ToCDN    Change = "cdn"
	Recruit  Change = "recruit"
	Restrict Change = "restrict"
	Lift     Change = "lift"
	Dismiss  Change = "dismiss"
	ToDirect Change = "direct"
	Replace  Change = "replace"
)

// The changes that only an Event reports.
const (
	Lost      Change = "lost"
	Resumed   Change = "resumed"
	Saturated Change = "saturated"
)

// Event is one change to the network, with the load that led to it.
type Event struct {
	Time       time.Time `json:"time"`
	Kind       Change    `json:"kind"`
	Surrogates []string  `json:"surrogates"`
	Load       int64     `json:"load"`
	Demand     int64     `json:"demand"`
	Text       string    `json:"text"`
}

// Sample is the whole network at one report, in bytes a second.
type Sample struct {
	Time time.Time `json:"time"`
	// Load is what viewers asked for. Demand is the same at high quality, and is compared with the thresholds.
	Load     int64 `json:"load"`
	Demand   int64 `json:"demand"`
	Capacity int64 `json:"capacity"`
	// The network steps up above Upper, and down after a hold below Lower.
	Upper      int64 `json:"upper"`
	Lower      int64 `json:"lower"`
	Surrogates int   `json:"surrogates"`
	Restricted bool  `json:"restricted"`
}

// Describe returns the text of an Event, given the URLs of its surrogates.
func (c Change) Describe(surrogates []string) string {
	who := cmp.Or(strings.Join(surrogates, ", "), "the origin")
	switch c {
	case ToCDN:
		return "A crowd has come: recruited " + who
	case Recruit:
		return "Recruited " + who
	case Restrict:
		return "No volunteer is left: lowering the quality"
	case Lift:
		return "High quality fits again"
	case Dismiss:
		return "Dismissed " + who
	case ToDirect:
		return "The crowd has gone: dismissed " + who
	case Lost:
		return "Lost " + who
	case Replace:
		return "Made up the loss with " + who
	case Saturated:
		return "The link of " + who + " filled below its stated capacity: lowering the thresholds"
	}
	return "Picked the crowd up again, with " + who
}

// Sample returns the snapshot's figures, beside the load that viewers asked for.
func (s Snapshot) Sample(load float64) Sample {
	_, lower := s.stepDown()
	return Sample{
		Time:       s.Time,
		Load:       int64(load),
		Demand:     int64(s.Demand),
		Capacity:   int64(s.capacity()),
		Upper:      int64(s.upper()),
		Lower:      int64(lower),
		Surrogates: len(s.Surrogates),
		Restricted: s.Restricted,
	}
}
