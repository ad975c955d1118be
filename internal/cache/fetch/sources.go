package fetch

import (
	"cmp"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/cache/choice"
)

// These keep a close choice from going back and forth.
const (
	// retryAfter is how long the origin sends alone before a holder that was slow, busy or silent is tried again.
	retryAfter = time.Second
	// leastRun is how long a request to the origin stands before it can be given up.
	leastRun = 100 * time.Millisecond
)

// sources is who is fetching a fill's bytes. Only the fill's own goroutine uses it.
type sources struct {
	peerWorkers  []*peerWorker // their shares do not overlap
	originWorker *originWorker
	// lacked is what the campus was last found to lack, and searched is when.
	lacked   Span
	searched time.Time
	// overtaken is when the origin was last found to be faster.
	overtaken time.Time
	// originErr ends the fill. A failure to overtake does not, and only keeps the origin out while the campus has the bytes.
	originErr      error
	overtakeFailed bool
}

// nextGap takes note of the workers that have ended, and returns the first bytes that are still missing.
func (f *fill) nextGap() Span {
	if w := f.originWorker; w != nil && wait.Closed(w.ended) {
		f.originWorker = nil
		if w.overtaking {
			f.overtakeFailed = w.err != nil
		} else {
			f.originErr = w.err
		}
	}
	f.peerWorkers = slices.DeleteFunc(f.peerWorkers, func(w *peerWorker) bool {
		if !w.ended.Load() {
			return false
		}
		if rest := w.Rest(); rest.Len() > 0 && w.scope > offeredOnly && (w.scope == anyMember || f.scopeAt(rest.Start) != anyMember) {
			f.lacked = Span{Start: rest.Start, End: f.download.offers.NextAfter(rest.Start, rest.End)}
			f.searched = time.Now()
		}
		return true
	})
	if f.originWorker == nil && len(f.peerWorkers) == 0 {
		f.publishHeld()
	}
	return f.missing(f.span)
}

// scopeAt returns how far to look for the byte at offset.
func (f *fill) scopeAt(offset int64) searchScope {
	// With a claim, a crowd would wait for a member that is not going to ask the origin, or that has claimed already.
	if !f.mayUseOrigin() || f.lacked.Has(offset) || !f.download.mayClaim() {
		return anyHolder
	}
	return anyMember
}

func (f *fill) mayUseOrigin() bool { return !f.download.prefetch || f.isDemanded() }

// campusMayHave reports whether a member has the byte at offset, or has yet to be looked for.
func (f *fill) campusMayHave(offset int64) bool {
	d := f.download
	if f.originWorker != nil && time.Since(f.overtaken) < retryAfter {
		return false
	}
	switch {
	case !d.usesCampus():
		return false
	case f.workerAt(offset) != nil || d.offers.Count(offset) > 0:
		return true
	case f.lacked.Has(offset):
		return d.missedHolder.Load() && f.originWorker != nil && time.Since(f.searched) > retryAfter
	}
	return d.crowd.Load() || !f.mayUseOrigin() || !d.directoryIsSilent(offset)
}

// workerAt returns the worker whose share reaches offset, or nil. It may be behind the origin, and so not there yet.
func (f *fill) workerAt(offset int64) *peerWorker {
	for _, w := range f.peerWorkers {
		if w.started <= offset && offset < w.Rest().End {
			return w
		}
	}
	return nil
}

// useCampus starts or stops peerWorkers, as an outcome says.
func (f *fill) useCampus(outcome choice.Outcome, gap Span) {
	if outcome == choice.OriginIsFaster {
		f.overtaken = time.Now()
	}
	if !outcome.UsesCampus() {
		f.stopPeerWorkers(func(*peerWorker) bool { return true })
		return
	}
	head := f.workerAt(gap.Start)
	f.stopPeerWorkers(func(w *peerWorker) bool {
		return w == head && outcome == choice.HolderIsSilent || w.Rest().End <= gap.Start
	})
	if f.workerAt(gap.Start) == nil {
		for _, w := range f.peerWorkers {
			gap.End = min(gap.End, w.started)
		}
		f.startPeerWorker(gap, f.scopeAt(gap.Start))
	} else if outcome.AddsHolder() && len(f.peerWorkers) < choice.MaxHolders {
		f.addHolder()
	}
}

// addHolder gives half of the largest share to a holder that is not in use.
func (f *fill) addHolder() {
	busiest := slices.MaxFunc(f.peerWorkers, func(a, b *peerWorker) int { return cmp.Compare(a.Rest().Len(), b.Rest().Len()) })
	if f.spareHolders(busiest.Rest().End-1) == 0 {
		return
	}
	if tail, ok := busiest.Split(); ok {
		f.startPeerWorker(tail, offeredOnly)
	}
}

// spareHolders counts the holders of the byte at offset that no worker is using, or about to choose.
func (f *fill) spareHolders(offset int64) int {
	idle, _ := f.download.offers.Idle(offset)
	for _, w := range f.peerWorkers {
		if from, _, _ := w.Standing(); from == "" {
			idle--
		}
	}
	return max(idle, 0)
}

func (f *fill) stopPeerWorkers(unwanted func(*peerWorker) bool) {
	f.peerWorkers = slices.DeleteFunc(f.peerWorkers, func(w *peerWorker) bool {
		if !unwanted(w) {
			return false
		}
		w.stop(f.tolerance())
		return true
	})
}

// useOrigin starts or stops the originWorker, as an outcome says.
func (f *fill) useOrigin(outcome choice.Outcome, gap Span, s choice.Situation) {
	d, link := f.download, s.Origin.Link
	if w := f.originWorker; w != nil {
		// An answer that the campus has left far behind is slower than a new one.
		catchUp := cachestore.ChunkSize + int64(link.Rate*link.Delay.Seconds())
		if w.rival > 0 || time.Since(w.began) < leastRun || outcome.UsesOrigin() && (w.committed || gap.Start-w.position.Load() <= catchUp) {
			return
		}
		f.stopOriginWorker()
		f.review.Wake() // it may have brought more meanwhile
		return
	}
	if outcome.UsesOrigin() {
		f.startOriginWorker(gap, outcome, s)
		return
	}
	// An unread answer goes on using the uplink. That of a file is kept, in case another server has another ETag.
	if d.stream != nil && d.item.Repeatable && d.item.Segment != nil && gap.Start > d.stream.Start {
		d.closeStream()
	}
}

func (f *fill) stopOriginWorker() {
	if f.originWorker != nil {
		f.originWorker.stop()
		f.originWorker = nil
	}
}

func (f *fill) stopWorkers() {
	f.stopPeerWorkers(func(*peerWorker) bool { return true })
	f.stopOriginWorker()
}

// tolerance returns how long a member or a coordinator may be silent, as of the last choice.
func (f *fill) tolerance() time.Duration {
	return cmp.Or(time.Duration(f.patience.Load()), choice.MaxSilence)
}
