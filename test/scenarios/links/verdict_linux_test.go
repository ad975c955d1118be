package links

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

const maxLaterStart = 250 * ms

// worstOf takes each figure from the viewer who had it worst.
func worstOf(viewers []playback) (worst playback) {
	for _, v := range viewers {
		worst.Start = max(worst.Start, v.Start)
		worst.Stalls = max(worst.Stalls, v.Stalls)
		worst.Stalled = max(worst.Stalled, v.Stalled)
		worst.Headers = max(worst.Headers, v.Headers)
		worst.Bytes = max(worst.Bytes, v.Bytes)
		for i, took := range v.Segments {
			if i == len(worst.Segments) {
				worst.Segments = append(worst.Segments, 0)
			}
			worst.Segments[i] = max(worst.Segments[i], took)
		}
	}
	return worst
}

// laterStart pairs the viewers in the order in which they started, since in a crowd it is chance who is first.
func (o outcome) laterStart() time.Duration {
	byStart := func(a, b playback) int { return cmp.Compare(a.Start, b.Start) }
	direct := slices.SortedFunc(slices.Values(o.Direct.Viewers), byStart)
	var later []time.Duration
	for i, viewer := range slices.SortedFunc(slices.Values(o.Potluck.Viewers), byStart) {
		later = append(later, viewer.Start-direct[i].Start)
	}
	return slices.Max(later)
}

func (s side) meanSegment() time.Duration {
	var sum, count time.Duration
	for _, viewer := range s.Viewers {
		for _, took := range viewer.Segments {
			sum += took
			count++
		}
	}
	return sum / max(count, 1)
}

func (s side) String() string {
	worst := worstOf(s.Viewers)
	var times []string
	for _, took := range worst.Segments {
		times = append(times, fmt.Sprintf("%.2f", took.Seconds()))
	}
	return fmt.Sprintf("start %.2f s, %d stalls for %.1f s, headers within %.2f s; origin %.2f MB for %d requests; %d segments: %s",
		worst.Start.Seconds(), worst.Stalls, worst.Stalled.Seconds(), worst.Headers.Seconds(),
		float64(s.Origin.Bytes)/1e6, s.Origin.Requests, len(times), strings.Join(times, " "))
}

// judge reports the figures, and fails on the bounds.
func (c linkCase) judge(b *testing.B, o outcome) {
	b.Log("direct: ", o.Direct)
	b.Log("Potluck:", o.Potluck)
	if failure := cmp.Or(o.Potluck.Error, o.Direct.Error); failure != "" {
		b.Fatalf("a viewer failed: %s", failure)
	}
	direct, through := worstOf(o.Direct.Viewers), worstOf(o.Potluck.Viewers)
	inCopies := func(bytes int64) float64 { return float64(bytes) / float64(through.Bytes) }
	copies, later := inCopies(o.Potluck.Origin.Bytes), o.laterStart()
	slowdown := float64(o.Potluck.meanSegment()) / float64(o.Direct.meanSegment())
	// A benchmark that fails prints no metrics, so they are logged too.
	b.Logf("%.3f copies written, %.3f on the uplink, %.2f sent by laptops; %.0f%% from peers",
		copies, inCopies(o.Potluck.Uplink), inCopies(o.Potluck.LaptopsSent), 100*inCopies(o.FromPeers)/float64(c.viewers))
	b.Logf("starts %+d ms; segments take %.2f times direct's", later.Milliseconds(), slowdown)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(copies, "copies")
	b.ReportMetric(float64(later.Milliseconds()), "ms-later")
	b.ReportMetric(slowdown, "x-direct")
	b.ReportMetric(through.Stalled.Seconds(), "s-stalled")

	if through.Stalls > direct.Stalls || through.Stalled > direct.Stalled {
		b.Error("it stalls more than direct")
	}
	if later > maxLaterStart {
		b.Errorf("it starts more than %v after direct", maxLaterStart)
	}
	if c.maxCopies > 0 && copies > c.maxCopies {
		b.Errorf("it costs the origin more than %v copies", c.maxCopies)
	}
	if c.maxSlowdown > 0 && slowdown > c.maxSlowdown {
		b.Errorf("its segments take more than %v times direct's", c.maxSlowdown)
	}
}
