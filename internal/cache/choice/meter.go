package choice

import (
	"slices"
	"sync"
	"time"
)

const (
	// A rate is averaged over the last two seconds, or three round trips if those are longer.
	averageOver = 2 * time.Second
	minWindow   = 100 * time.Millisecond
	sampleEvery = 10 * time.Millisecond
	// Among fewer than minSamples reads, nothing tells a pause from the usual gap.
	minSamples, maxSamples = 5, 512
)

// Meter measures the rate of one transfer. The zero value is ready, and it is safe for concurrent use.
type Meter struct {
	mu      sync.Mutex
	total   int64
	first   time.Time
	steady  bool
	samples []sample
}

// sample is how many bytes had come by some time. The first read is left out, since nothing says how long it took.
type sample struct {
	at    time.Time
	total int64
}

// Reading is what a Meter shows.
type Reading struct {
	// Rate is in bytes a second, and at least 1 once any time has been observed.
	Rate     float64
	Observed time.Duration
	// Steady says that the rate has stopped growing, as it does once TCP's slow start is over.
	Steady bool
}

// Add counts bytes that have just come. With none, it records that time has passed.
func (m *Meter) Add(bytes int64) {
	now := time.Now()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.total += bytes
	n := len(m.samples)
	if n == 0 {
		m.first, m.samples = now, []sample{{at: now}}
		return
	}
	next := sample{now, m.samples[n-1].total + bytes}
	if n > 1 && now.Sub(m.samples[n-2].at) < sampleEvery {
		m.samples[n-1] = next
		return
	}
	if n == maxSamples {
		m.samples = slices.Delete(m.samples, 0, n/2)
	}
	m.samples = append(m.samples, next)
}

// Total returns the sum of what has been added.
func (m *Meter) Total() int64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.total
}

// Read returns the rate up to the last Add, so that a pause lowers it only once it is over. delay is the link's round trip.
func (m *Meter) Read(delay time.Duration) Reading {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.samples) == 0 {
		return Reading{}
	}
	last := m.samples[len(m.samples)-1]
	reading := Reading{Observed: last.at.Sub(m.first)}
	if reading.Observed <= 0 {
		return reading
	}
	window := max(delay, minWindow)
	lately := m.rateUpTo(last.at, window)
	reading.Rate = max(1, lately, m.rateUpTo(last.at, max(averageOver, 3*window)))
	if reading.Observed >= 2*window && !m.justPaused(window) && lately <= 1.5*m.rateUpTo(last.at.Add(-window), window) {
		m.steady = true
	}
	reading.Steady = m.steady
	return reading
}

// justPaused reports whether the last wait was long, and unlike the one before. It would pass for a steady, low rate.
func (m *Meter) justPaused(window time.Duration) bool {
	n := len(m.samples)
	if n < minSamples {
		return true
	}
	last, before := m.samples[n-1].at.Sub(m.samples[n-2].at), m.samples[n-2].at.Sub(m.samples[n-3].at)
	return last > window && last > 3*before
}

func (m *Meter) rateUpTo(end time.Time, window time.Duration) float64 {
	window = min(window, end.Sub(m.samples[0].at))
	if window <= 0 {
		return 0
	}
	return (m.totalAt(end) - m.totalAt(end.Add(-window))) / window.Seconds()
}

// totalAt takes each read's bytes to have come evenly since the read before, as those of a TLS record do.
func (m *Meter) totalAt(when time.Time) float64 {
	i, _ := slices.BinarySearchFunc(m.samples, when, func(s sample, t time.Time) int { return s.at.Compare(t) })
	if i == 0 {
		return float64(m.samples[0].total)
	}
	before, after := m.samples[i-1], m.samples[i]
	share := float64(when.Sub(before.at)) / float64(after.at.Sub(before.at))
	return float64(before.total) + share*float64(after.total-before.total)
}
