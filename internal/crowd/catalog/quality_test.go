package catalog

import (
	"testing"
	"time"

	"github.com/potluck-cache/potluck/internal/crowd/protocol"
	"github.com/potluck-cache/potluck/internal/media/manifest"
)

func TestPacingNeverStarvesAPlayerThatCannotAdapt(t *testing.T) {
	for _, duration := range []time.Duration{time.Second, 2002 * time.Millisecond, 10 * time.Second} {
		m := &Manifest{Format: manifest.HLS, TargetDuration: duration}
		var behind, worst time.Duration
		for n := range 240 {
			m.Segments = append(m.Segments, Segment{sequence: int64(n), duration: duration})
			e := &Entry{ref: SegmentRef{m, n}, Rung: &Rung{Bandwidth: 9, lowest: 4, second: 9, highest: 9}}
			e.Size = 960_000
			e.Duration = duration
			behind = max(0, behind+protocol.TransferTime(e.Size, paceOf(e))-duration)
			worst = max(worst, behind)
		}
		if worst < duration/5 || worst > duration {
			t.Errorf("with segments of %v it falls %v behind, want a dip of under one segment", duration, worst)
		}
	}
}
