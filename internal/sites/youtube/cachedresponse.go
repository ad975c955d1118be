package youtube

import (
	"context"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
)

const (
	// A playback's next prefetchTime of each track, up to prefetchBytes, is fetched from peers before the player asks.
	prefetchTime    = 30 * time.Second
	prefetchBytes   = 16 << 20
	prefetchTimeout = 30 * time.Second
	// maxAuditPercent bounds what audits cost one playback, as a share of its video.
	maxAuditPercent = 3
)

// cachedResponse is the segments of one answer from the cache. Every byte is in memory before the first is sent.
type cachedResponse struct {
	*Handler
	playback *playback
	plan     *sabr.Plan
	segments []sabr.Loaded
	sources  []fetch.Source
	expected []*fetch.Expected
	reserved int64
	asked    time.Time
}

func spanOf(piece sabr.Piece) fetch.Span {
	return fetch.Span{Start: piece.Offset, End: piece.Offset + piece.Size}
}

func (l *cachedResponse) item(piece sabr.Piece) fetch.Item {
	item := l.playback.wholeItem(piece.Format.FormatID)
	item.Need = fetch.Need{Asked: l.asked, Span: spanOf(piece), Duration: piece.PlayingTime(), Buffered: l.plan.Buffered}
	return item
}

// load waits for the plan's first step, and adds the later ones that are on disk already.
func (l *cachedResponse) load(ctx context.Context) sabr.Reason {
	if l.auditDue() {
		return sabr.Audit
	}
	l.playback.video.awaitProof(ctx)
	l.asked = time.Now()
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
func (l *cachedResponse) auditDue() bool {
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

func (l *cachedResponse) onDisk(step []sabr.Piece) bool {
	for _, piece := range step {
		if !l.fetcher.Holds(l.item(piece), spanOf(piece)) {
			return false
		}
	}
	return true
}

// add takes a whole step or none of it.
func (l *cachedResponse) add(ctx context.Context, step []sabr.Piece) sabr.Reason {
	segments, sources := l.segments, l.sources
	for _, piece := range step {
		if until, _ := l.suspectSegments.Get(l.playback.keyOf(piece)); time.Now().Before(until) {
			return sabr.BadSegment
		}
		if !l.memory.TryAcquire(piece.Size) {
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

// claim tells the campus that the first step is about to come from YouTube, through this member.
func (l *cachedResponse) claim() {
	l.spawn(func() {
		for _, expected := range l.expected {
			expected.Claim(l.ctx)
		}
	})
}

func (l *cachedResponse) release() {
	l.memory.Release(l.reserved)
	for _, expected := range l.expected {
		expected.Release()
	}
}

// prefetch starts to fetch what follows the pieces that are being sent.
func (h *Handler) prefetch(p *playback, sent []sabr.Piece) {
	last := map[sabr.Track]sabr.Piece{}
	for _, piece := range sent {
		last[piece.Format.Track] = piece
	}
	for track, piece := range last {
		h.spawn(func() {
			if p.shared() && p.setFetching(track, true) {
				defer p.setFetching(track, false)
				h.prefetchAfter(p, piece)
			}
		})
	}
}

func (h *Handler) prefetchAfter(p *playback, sent sabr.Piece) {
	span := fetch.Span{Start: spanOf(sent).End}
	for _, piece := range sent.Following(prefetchTime) {
		if spanOf(piece).End-span.Start <= prefetchBytes {
			span.End = spanOf(piece).End
		}
	}
	ctx, cancel := context.WithTimeout(h.ctx, prefetchTimeout)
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
