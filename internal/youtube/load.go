package youtube

import (
	"context"
	"time"

	"github.com/potluck-cache/potluck/internal/fetch"
	"github.com/potluck-cache/potluck/internal/youtube/sabr"
)

const (
	// A player's next segments are waited for at least leastWait, and for a third of its buffer up to longestWait.
	longestWait = 5 * time.Second
	// A playback's next aheadTime of each track, up to aheadBytes, is fetched from peers before the player asks.
	aheadTime    = 30 * time.Second
	aheadBytes   = 16 << 20
	aheadTimeout = 30 * time.Second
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

func (h *Handler) newLoad(p *playback, plan *sabr.Plan) *load {
	return &load{Handler: h, playback: p, plan: plan}
}

// leastWait is a second, unless the user has given peers longer than usual.
func (h *Handler) leastWait() time.Duration { return max(time.Second, 5*h.fetcher.Patience()) }

func spanOf(piece sabr.Piece) fetch.Span {
	return fetch.Span{Start: piece.Offset, End: piece.Offset + piece.Size}
}

func (l *load) item(piece sabr.Piece) fetch.Item { return l.playback.wholeItem(piece.Format.FormatID) }

// gather waits for the plan's first step, and adds the later ones that are on disk already.
func (l *load) gather(ctx context.Context) sabr.Reason {
	l.playback.video.awaitProof(ctx)
	ctx, cancel := context.WithTimeout(ctx, max(l.leastWait(), min(l.plan.Buffered/3, longestWait)))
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
		if l.playback.takeFetchedAhead(piece) {
			source = fetch.Peer
		}
		segments, sources = append(segments, sabr.Loaded{Piece: piece, Data: data}), append(sources, source)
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
	item, span := p.wholeItem(sent.Format.FormatID), fetch.Span{Start: spanOf(sent).End}
	var missing []sabr.Piece
	for _, piece := range sent.Following(aheadTime) {
		if spanOf(piece).End-span.Start <= aheadBytes && !h.fetcher.Holds(item, spanOf(piece)) {
			missing, span.End = append(missing, piece), spanOf(piece).End
		}
	}
	p.mu.Lock()
	for _, piece := range missing {
		p.fetchedAhead[p.keyOf(piece)] = true
	}
	p.mu.Unlock()
	ctx, cancel := context.WithTimeout(h.ctx, aheadTimeout)
	defer cancel()
	h.fetcher.Prefetch(ctx, item, span)
	for _, piece := range missing {
		if !h.fetcher.Holds(item, spanOf(piece)) {
			p.takeFetchedAhead(piece)
		}
	}
}

// setFetching reports whether it changed anything.
func (p *playback) setFetching(track sabr.Track, fetching bool) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	was := p.fetching[track]
	p.fetching[track] = fetching
	return was != fetching
}

func (p *playback) takeFetchedAhead(piece sabr.Piece) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	defer delete(p.fetchedAhead, p.keyOf(piece))
	return p.fetchedAhead[p.keyOf(piece)]
}
