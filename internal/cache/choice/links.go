package choice

import (
	"math"
	"time"

	"github.com/potluck-cache/potluck/internal/base/clock"
	"github.com/potluck-cache/potluck/internal/base/lru"
)

const (
	maxLinks = 1024
	bestLife = 30 * time.Second
	// telling is how many bytes show a rate, although it may still have been growing.
	telling = 256 << 10
)

// Link is what has been measured of one source. Zero is not known.
type Link struct {
	// Delay is the time from a request to its answer's first byte.
	Delay time.Duration
	// Rate is in bytes a second, and Age is how long ago it was measured.
	Rate float64
	Age  time.Duration
	// Best is the highest Rate of late, which no pause has lowered.
	Best float64
}

// Links remembers what has been measured, by the name of the source. It is safe for concurrent use.
type Links struct {
	life  time.Duration
	known *lru.Map[string, measurement]
}

type measurement struct {
	Link
	at, bestAt time.Time
}

// NewLinks returns Links that forget a rate after life, so that a source which was slow is tried again.
func NewLinks(life time.Duration) *Links { return &Links{life, lru.New[string, measurement](maxLinks)} }

// Get returns what is known of a source.
func (l *Links) Get(name string) Link {
	m, _ := l.known.Get(name)
	if m.Rate == 0 {
		return m.Link
	}
	m.Age = clock.Since(m.at)
	if m.Age > l.life {
		return Link{Delay: m.Delay}
	}
	return m.Link
}

// NoteDelay records how long an answer took to begin. A long time counts only in part, since it may include a handshake.
func (l *Links) NoteDelay(name string, delay time.Duration) {
	l.known.Update(name, func(m measurement) measurement {
		if m.Delay > 0 && delay > m.Delay {
			delay = m.Delay + (delay-m.Delay)/4
		}
		m.Delay = delay
		return m
	})
}

// NoteRate records the rate of a transfer that has ended, if it went on for long enough to show one.
func (l *Links) NoteRate(name string, meter *Meter) { l.NoteTrial(name, meter, math.Inf(1)) }

// NoteTrial is NoteRate for a short transfer, whose rate also counts if it is already above a rival's.
func (l *Links) NoteTrial(name string, meter *Meter, rival float64) {
	l.known.Update(name, func(m measurement) measurement {
		reading := meter.Read(m.Delay)
		if reading.Steady || reading.Rate > 0 && meter.Total() >= telling || reading.Rate > rival {
			m.Rate, m.at = reading.Rate, time.Now()
		}
		if m.Rate >= m.Best || clock.Since(m.bestAt) > bestLife {
			m.Best, m.bestAt = m.Rate, m.at
		}
		return m
	})
}
