package youtube

import (
	"context"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
)

const (
	// A playback's next aheadTime of each track, up to aheadBytes, is fetched from peers before the player asks.
	aheadTime    = 30 * time.Second
	aheadBytes   = 16 << 20
	aheadTimeout = 30 * time.Second
	// maxAuditPercent bounds what audits cost one playback, as a share of its video.
	maxAuditPercent = 3
)

// load is the segments of one answer from the cache. Every byte is in hand before the first is sent.
type load struct {
	*Handler
	playback *playback
	plan     *sabr.Plan
	segments []sabr.Loaded
	sources  []fetch.Source
	expected []*fetch.Expected
	reserved int64
}

func spanOf(piece sabr.Piece) fetch.Span {
	return fetch.Span{Start: piece.Offset, End: piece.Offset + piece.Size}
}

func (l *load) item(piece sabr.Piece) fetch.Item { return l.playback.wholeItem(piece.Format.FormatID) }

// gather waits for the plan's first step, and adds the later ones that are on disk already.
func (l *load) gather(ctx context.Context) sabr.Reason {
	if l.auditDue() {
		return sabr.Audit
	}
	l.playback.video.awaitProof(ctx)
	ctx, cancel := context.WithTimeout(ctx, l.fetcher.GatherTimeout(l.plan.Buffered))
	defer cancel()
	for _, piece := range l.plan.Steps[0] {
		l.expected = append(l.expected, l.fetcher.Expect(l.item(piece), spanOf(piece)))
	}
	if why := l.add(ctx, l.plan.Steps[0]); why != "" {
		return why
	}
	for _, step := range l.plan.Steps[1:] {
		if !l.onDisk(step) || l.add(ctx, step) != "" {
			break
		}
	}
	return ""
}

// auditDue now and then leaves to YouTube a request whose segments a peer has sent ahead. Its answer is
// held against theirs as it is stored. So is that of each recheck, and those count against the limit too.
func (l *load) auditDue() bool {
	first, cost := l.plan.Steps[0][0], int64(0)
	for _, piece := range slices.Concat(l.plan.Steps...) {
		cost += piece.Size
	}
	p := l.playback
	p.mu.Lock()
	defer p.mu.Unlock()
	total := p.audited + cost
	if p.audited > 0 { // the first leaves a liar unable to tell when the rechecks come, so they do not crowd it out
		total += cost * int64(first.Runtime()/sabr.RecheckAfter)
	}
	if total*100 > first.Format.Length*maxAuditPercent || !l.fetcher.AuditDue(l.item(first), first.Offset) {
		return false
	}
	p.audited += cost
	return true
}

func (l *load) onDisk(step []sabr.Piece) bool {
	for _, piece := range step {
		if !l.fetcher.Holds(l.item(piece), spanOf(piece)) {
			return false
		}
	}
	return true
}

// add takes a whole step or none of it.
func (l *load) add(ctx context.Context, step []sabr.Piece) sabr.Reason {
	segments, sources := l.segments, l.sources
	for _, piece := range step {
		if until, _ := l.setAside.Get(l.playback.keyOf(piece)); time.Now().Before(until) {
			return sabr.BadSegment
		}
		if !l.inHand.TryAcquire(piece.Size) {
			return sabr.NotHeld
		}
		l.reserved += piece.Size
		data, source, err := l.fetcher.Gather(ctx, l.item(piece), spanOf(piece))
		if err != nil {
			return sabr.NotHeld
		}
		if err := piece.Check(data); err != nil {
			l.log.Warn("a held segment does not match the video's index, and is fetched from YouTube", "cause", err)
			return sabr.BadSegment
		}
		segments = append(segments, sabr.Loaded{Piece: piece, Data: data})
		sources = append(sources, source)
	}
	l.segments, l.sources = segments, sources
	return ""
}

// lead tells the campus that the first step is about to come from YouTube, through this member.
func (l *load) lead() {
	l.spawn(func() {
		for _, expected := range l.expected {
			expected.Claim(l.ctx)
		}
	})
}

func (l *load) release() {
	l.inHand.Release(l.reserved)
	for _, expected := range l.expected {
		expected.Release()
	}
}

// fetchAhead starts to fetch what follows the pieces that are being sent.
func (h *Handler) fetchAhead(p *playback, sent []sabr.Piece) {
	last := map[sabr.Track]sabr.Piece{}
	for _, piece := range sent {
		last[piece.Format.Track] = piece
	}
	for track, piece := range last {
		h.spawn(func() {
			if p.shared() && p.setFetching(track, true) {
				defer p.setFetching(track, false)
				h.fetchFollowing(p, piece)
			}
		})
	}
}

func (h *Handler) fetchFollowing(p *playback, sent sabr.Piece) {
	span := fetch.Span{Start: spanOf(sent).End}
	for _, piece := range sent.Following(aheadTime) {
		if spanOf(piece).End-span.Start <= aheadBytes {
			span.End = spanOf(piece).End
		}
	}
	ctx, cancel := context.WithTimeout(h.ctx, aheadTimeout)
	defer cancel()
	h.fetcher.Prefetch(ctx, p.wholeItem(sent.Format.FormatID), span)
}

// setFetching reports whether it changed anything.
func (p *playback) setFetching(track sabr.Track, fetching bool) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	was := p.fetching[track]
	p.fetching[track] = fetching
	return was != fetching
}
