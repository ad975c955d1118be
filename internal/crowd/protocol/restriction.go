package protocol

import (
	"slices"
	"time"
)

const (
	// liveEdge is how many segments old a live segment may be and still keep the quality that it had when it was listed.
	liveEdge    = 6
	keptPeriods = 3
)

// Period is a time of lowered quality, by the origin's clock. Until is zero while it lasts.
type Period struct {
	From  time.Time `json:"from"`
	Until time.Time `json:"until,omitzero"`
}

// Restriction is the latest periods, oldest first. Each begins and ends a little
// after it is decided, so that every server knows of it by then.
type Restriction []Period

// Covers reports whether the quality is lowered at a moment.
func (r Restriction) Covers(moment time.Time) bool {
	return slices.ContainsFunc(r, func(p Period) bool {
		return !moment.Before(p.From) && (p.Until.IsZero() || moment.Before(p.Until))
	})
}

// IsOpen reports whether the last period has no end yet.
func (r Restriction) IsOpen() bool { return len(r) > 0 && r[len(r)-1].Until.IsZero() }

// Begin returns a copy with a new period.
func (r Restriction) Begin(at time.Time) Restriction {
	kept := slices.Clone(r[max(0, len(r)-keptPeriods):])
	return append(kept, Period{From: at})
}

// End returns a copy whose last period has an end.
func (r Restriction) End(at time.Time) Restriction {
	r = slices.Clone(r)
	r[len(r)-1].Until = at
	return r
}

// Applies goes by when a live segment was listed, so that every server changes quality at the same
// segment. On demand, where viewers are all over the video, every server changes at the same moment.
func (r Restriction) Applies(meta *SignedMeta, now time.Time) bool {
	if now.Sub(meta.Listed) < liveEdge*meta.Duration {
		return r.Covers(meta.Listed)
	}
	return r.Covers(now)
}
