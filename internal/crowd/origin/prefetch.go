package origin

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/crowd/catalog"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
	"github.com/potluck-cache/potluck/internal/crowd/source"
	"github.com/potluck-cache/potluck/internal/media/manifest"
)

const (
	pollInterval     = 50 * time.Millisecond
	maxLivePlaylists = 64
	// A live push has the segments that a player starts from. Older ones are fetched if they are requested.
	liveSegments = 3
	// aheadSegments are pushed beyond each one that viewers of a video on demand have reached.
	aheadSegments = 2
)

// prefetcher pushes files to surrogates before their viewers ask, going by the paths in their reports.
type prefetcher struct {
	origin   *Origin
	watched  chan surrogatePath
	pushedAt *lru.Map[surrogatePath, time.Time]

	mu          sync.Mutex
	lastWatched map[string]time.Time // of each live playlist that is being pushed
}

// surrogatePath is a file at one surrogate.
type surrogatePath struct {
	surrogate *surrogate
	path      string
}

func newPrefetcher(o *Origin) *prefetcher {
	return &prefetcher{
		origin:      o,
		watched:     make(chan surrogatePath, 4*protocol.MaxWatched),
		pushedAt:    lru.New[surrogatePath, time.Time](source.MaxKnownPaths),
		lastWatched: map[string]time.Time{},
	}
}

// enqueue never blocks.
func (p *prefetcher) enqueue(s *surrogate, paths []string) {
	for _, path := range paths {
		select {
		case p.watched <- surrogatePath{s, path}:
		default: // the next report lists the same viewers' paths
		}
	}
}

func (p *prefetcher) run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case watched := <-p.watched:
			p.handleWatched(ctx, watched)
		}
	}
}

func (p *prefetcher) handleWatched(ctx context.Context, watched surrogatePath) {
	o := p.origin
	ref, rung := o.catalog.Locate(watched.path)
	o.noteRung(rung)
	switch {
	case ref.Manifest == nil: // not a segment, but perhaps a playlist
		p.keepPushing(ctx, o.catalog.Manifest(ctx, protocol.CleanPath(watched.path)))
	case ref.Manifest.Live:
		p.keepPushing(ctx, ref.Manifest)
	default:
		p.pushAhead(ctx, watched.surrogate, ref)
	}
}

// keepPushing starts or prolongs the pushes of a live HLS playlist. It ignores any other manifest, and nil.
func (p *prefetcher) keepPushing(ctx context.Context, m *catalog.Manifest) {
	if m == nil || !m.Live || m.Format != manifest.HLS {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if _, pushing := p.lastWatched[m.Path]; !pushing {
		if len(p.lastWatched) >= maxLivePlaylists {
			return
		}
		idleTimeout := 3*m.TargetDuration + 2*p.origin.Interval + time.Second
		p.origin.tasks.Go(func() { p.pollLive(ctx, m.Path, idleTimeout) })
	}
	p.lastWatched[m.Path] = time.Now()
}

// dropIfIdle forgets a playlist that has not been watched for idleTimeout, and reports whether it did.
func (p *prefetcher) dropIfIdle(playlist string, idleTimeout time.Duration) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	idle := time.Since(p.lastWatched[playlist]) > idleTimeout
	if idle {
		delete(p.lastWatched, playlist)
	}
	return idle
}

// pollLive pushes each version of a playlist, for as long as it is watched.
func (p *prefetcher) pollLive(ctx context.Context, playlist string, idleTimeout time.Duration) {
	var pushedETag string
	for !p.dropIfIdle(playlist, idleTimeout) && wait.For(ctx, pollInterval) {
		e, err := p.origin.catalog.Open(ctx, playlist)
		if err != nil {
			continue
		}
		if e.Manifest != nil && e.ETag != pushedETag {
			pushedETag = e.ETag
			p.pushLive(ctx, e)
		}
		e.Close()
	}
}

// pushLive sends a playlist down the whole tree, after its newest segments.
func (p *prefetcher) pushLive(ctx context.Context, playlist *catalog.Entry) {
	m := playlist.Manifest
	paths := slices.Clone(m.InitSegments[max(0, len(m.InitSegments)-1):])
	for _, s := range m.Segments[max(0, len(m.Segments)-liveSegments):] {
		paths = append(paths, s.Path)
	}
	files := p.signAll(ctx, paths)
	last, err := p.origin.sign(ctx, playlist)
	if err != nil {
		return
	}
	p.origin.pusher.Enqueue(protocol.Push{Files: append(files, last)})
}

// pushAhead sends the next segments of a video on demand to the one surrogate whose viewers are about to want them.
func (p *prefetcher) pushAhead(ctx context.Context, to *surrogate, reached catalog.SegmentRef) {
	var paths []string
	next := reached.Following()
	for _, s := range next[:min(len(next), aheadSegments)] {
		key := surrogatePath{to, s.Path}
		last, _ := p.pushedAt.Get(key)
		if time.Since(last) > source.MediaTTL/2 && !s.Ranged {
			p.pushedAt.Set(key, time.Now())
			paths = append(paths, s.Path)
		}
	}
	t := p.origin.topology.Load()
	position := t.position(to)
	if position < 0 || len(paths) == 0 {
		return
	}
	push := protocol.Push{Files: p.signAll(ctx, paths)}
	for _, hop := range t.tree.Route(position) {
		push.Route = append(push.Route, hop.ID)
	}
	p.origin.pusher.Enqueue(push)
}

// signAll leaves out the files that cannot be shared.
func (p *prefetcher) signAll(ctx context.Context, paths []string) (files []protocol.Envelope) {
	for _, path := range paths {
		if envelope, err := p.origin.signPath(ctx, path); err == nil {
			files = append(files, envelope)
		}
	}
	return files
}
