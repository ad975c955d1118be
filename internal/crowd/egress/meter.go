package egress

import (
	"sync"
	"time"
)

const (
	meterSlot = 50 * time.Millisecond
	maxWindow = time.Minute
)

// Meter turns bytes into a rate by spreading each amount over a time. A segment
// is spread over the time that it plays, so a steady audience reads as a flat
// line however its requests bunch, and a new viewer shows at once.
type Meter struct {
	mu     sync.Mutex
	level  float64
	epoch  time.Time
	slot   int64
	ending map[int64]float64 // the rate that ends at each slot
}

// Add counts bytes evenly over the window that starts now.
func (m *Meter) Add(now time.Time, bytes float64, window time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.advance(now)
	slots := max(1, min(window, maxWindow).Round(meterSlot)/meterSlot)
	rate := bytes / (slots * meterSlot).Seconds()
	m.level += rate
	m.ending[m.slot+int64(slots)] += rate
}

// Rate returns bytes a second.
func (m *Meter) Rate(now time.Time) float64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.advance(now)
	return m.level
}

func (m *Meter) advance(now time.Time) {
	if m.ending == nil {
		m.epoch = now
		m.ending = map[int64]float64{}
	}
	target := int64(now.Sub(m.epoch) / meterSlot)
	for m.slot < target && len(m.ending) > 0 {
		m.slot++
		m.level -= m.ending[m.slot]
		delete(m.ending, m.slot)
	}
	m.slot = max(m.slot, target)
	if len(m.ending) == 0 {
		m.level = 0 // without the residue of rounding
	}
}
