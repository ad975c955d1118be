package audit

import (
	"math/rand/v2"
	"slices"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// maxUnauditedCells is a gigabyte of video. Bytes that are forgotten count as the disk's, and are never audited.
const maxUnauditedCells = 4096

// unauditedRun is bytes that a peer sent and that no player has had yet, because they were fetched
// ahead or came with a larger chunk. When one does, they count as the peer's and may be audited.
type unauditedRun struct {
	byterange.Span
	chunk   cachestore.Chunk
	holders int
}

// cell is one square of an object's grid of chunks.
type cell struct {
	object cachestore.ObjectID
	index  int64
}

func cellAt(object cachestore.ObjectID, offset int64) cell {
	return cell{object, offset / cachestore.ChunkSize}
}

func without(runs []unauditedRun, spans ...byterange.Span) (rest []unauditedRun) {
	for _, run := range runs {
		for _, part := range run.Without(spans...) {
			rest = append(rest, unauditedRun{part, run.chunk, run.holders})
		}
	}
	return rest
}

// addUnaudited notes the bytes of a peer's chunk that are not held already.
func (a *Audit) addUnaudited(chunk cachestore.Chunk, holders int) {
	span := chunks.SpanOf(chunk)
	fresh := without([]unauditedRun{{span, chunk, holders}}, chunks.Held(a.target.Object, span)...)
	a.auditor.unaudited.Update(cellAt(a.target.Object.ID(), span.Start), func(runs []unauditedRun) []unauditedRun {
		for _, run := range fresh {
			runs = append(without(runs, run.Span), run)
		}
		return runs
	})
}

// dropUnaudited is for a chunk from the origin, which replaces whatever a peer sent.
func (a *Audit) dropUnaudited(span byterange.Span) {
	key := cellAt(a.target.Object.ID(), span.Start)
	if _, known := a.auditor.unaudited.Get(key); known {
		a.auditor.unaudited.Update(key, func(runs []unauditedRun) []unauditedRun { return without(runs, span) })
	}
}

// takeUnaudited shortens span until all of it or none of it is one unaudited run, and removes it from that run.
func (a *Audit) takeUnaudited(span byterange.Span) (_ byterange.Span, taken unauditedRun, found bool) {
	key := cellAt(a.target.Object.ID(), span.Start)
	if runs, _ := a.auditor.unaudited.Get(key); len(runs) == 0 {
		return span, taken, false
	}
	a.auditor.unaudited.Update(key, func(runs []unauditedRun) []unauditedRun {
		for _, run := range runs {
			if run.Has(span.Start) {
				taken, found = run, true
				span.End = min(span.End, run.End)
			} else if run.Start > span.Start {
				span.End = min(span.End, run.Start)
			}
		}
		return without(runs, span)
	})
	return span, taken, found
}

// Due is for origins that cannot be asked for a span. It picks, at the witness's rate, held bytes
// that a peer sent and that should come from the origin instead. It may be called on nil.
func (a *Auditor) Due(object cachestore.ObjectID, offset int64) bool {
	if a == nil {
		return false
	}
	runs, _ := a.unaudited.Get(cellAt(object, offset))
	i := slices.IndexFunc(runs, func(run unauditedRun) bool { return run.Has(offset) })
	return i >= 0 && rand.Float64() < a.witnesses.rate(runs[i].chunk.Receipt, runs[i].holders)
}
