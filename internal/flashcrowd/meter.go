package flashcrowd

import (
	"sync"
	"time"
)

const (
	meterSlot = 50 * time.Millisecond
	maxSpread = time.Minute
)

// meter turns bytes into a rate by spreading each amount over a time. A segment
// is spread over the time that it plays, so a steady audience reads as a flat
// line however its requests bunch, and a new viewer shows at once.
type meter struct {
	mu     sync.Mutex
	level  float64
	epoch  time.Time
	slot   int64
	ending map[int64]float64 // the rate that ends at each slot
}

func (m *meter) add(now time.Time, bytes float64, over time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.advance(now)
	slots := max(1, min(over, maxSpread).Round(meterSlot)/meterSlot)
	rate := bytes / (slots * meterSlot).Seconds()
	m.level += rate
	m.ending[m.slot+int64(slots)] += rate
}

// rate returns bytes a second.
func (m *meter) rate(now time.Time) float64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.advance(now)
	return m.level
}

func (m *meter) advance(now time.Time) {
	if m.ending == nil {
		m.epoch, m.ending = now, map[int64]float64{}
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
