package flashcrowd

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/media/manifest"
)

const (
	pollEvery = 50 * time.Millisecond
	maxFeeds  = 64
	// A live push has the segments that a player starts from. Older ones are fetched if they are asked for.
	liveSegments = 3
	// aheadSegments are pushed beyond each one that viewers of a video on demand have reached.
	aheadSegments = 2
)

// feeds is what an origin knows of what is being watched.
type feeds struct {
	sightings chan sighting
	pushed    *lru.Map[sighting, time.Time]

	mu   sync.Mutex
	live map[string]time.Time // when each playlist was last watched
}

// sighting is a path that viewers asked one surrogate for.
type sighting struct {
	at   *recruit
	path string
}

func (f *feeds) init() {
	f.sightings = make(chan sighting, 4*maxWatched)
	f.pushed = lru.New[sighting, time.Time](maxKnownPaths)
	f.live = map[string]time.Time{}
}

func (f *feeds) watched(at *recruit, paths []string) {
	for _, path := range paths {
		select {
		case f.sightings <- sighting{at, path}:
		default: // the next report tells of the same viewers
		}
	}
}

// feed pushes what is being watched, until ctx ends.
func (o *Origin) feed(ctx context.Context) {
	for {
		var seen sighting
		select {
		case <-ctx.Done():
			return
		case seen = <-o.feeds.sightings:
		}
		where, rung := o.catalog.locate(seen.path)
		o.noteLadder(rung)
		switch ix := where.index; {
		case ix == nil:
			o.follow(ctx, o.catalog.index(ctx, cleanPath(seen.path)))
		case ix.live:
			o.follow(ctx, ix)
		default:
			o.pushAhead(ctx, seen.at, where)
		}
	}
}

func (o *Origin) noteLadder(r *rung) {
	if r != nil && r.own > r.lowest {
		o.laddered.Store(time.Now().UnixNano())
	}
}

// follow keeps a live playlist's feed going.
func (o *Origin) follow(ctx context.Context, ix *index) {
	if ix == nil || !ix.live || ix.format != manifest.HLS {
		return
	}
	o.feeds.mu.Lock()
	defer o.feeds.mu.Unlock()
	if _, fed := o.feeds.live[ix.Path]; !fed {
		if len(o.feeds.live) >= maxFeeds {
			return
		}
		o.tasks.Go(func() { o.pushLive(ctx, ix.Path, 3*ix.target+2*o.Interval+time.Second) })
	}
	o.feeds.live[ix.Path] = time.Now()
}

// stillWatched forgets a playlist that has not been watched for idle.
func (f *feeds) stillWatched(playlist string, idle time.Duration) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if time.Since(f.live[playlist]) > idle {
		delete(f.live, playlist)
		return false
	}
	return true
}

// pushLive sends each version of a playlist down the whole tree, after the segments that it names.
func (o *Origin) pushLive(ctx context.Context, playlist string, idle time.Duration) {
	for pushed := ""; o.feeds.stillWatched(playlist, idle) && wait.For(ctx, pollEvery); {
		e, err := o.catalog.open(ctx, playlist)
		if err != nil {
			continue
		}
		if ix := e.index; ix != nil && e.Tag != pushed {
			pushed = e.Tag
			paths := slices.Clone(ix.init[max(0, len(ix.init)-1):])
			for _, s := range ix.segments[max(0, len(ix.segments)-liveSegments):] {
				paths = append(paths, s.path)
			}
			parcels := o.parcels(ctx, paths)
			if last, err := o.seal(ctx, e); err == nil {
				o.courier.send(push{Parcels: append(parcels, last)})
			}
		}
		e.close()
	}
}

// pushAhead sends the next segments of a video on demand to the one surrogate where viewers are about to want them.
func (o *Origin) pushAhead(ctx context.Context, to *recruit, reached place) {
	var paths []string
	next := reached.index.segments[reached.at+1:]
	for _, s := range next[:min(len(next), aheadSegments)] {
		if last, _ := o.feeds.pushed.Get(sighting{to, s.path}); time.Since(last) > mediaLife/2 && !s.ranged {
			o.feeds.pushed.Set(sighting{to, s.path}, time.Now())
			paths = append(paths, s.path)
		}
	}
	s := o.shape.Load()
	if place := slices.Index(s.members, to); place >= 0 && len(paths) > 0 {
		ahead := push{Parcels: o.parcels(ctx, paths)}
		for _, hop := range s.route(place) {
			ahead.Route = append(ahead.Route, hop.ID)
		}
		o.courier.send(ahead)
	}
}

// parcels leaves out the files that cannot be shared.
func (o *Origin) parcels(ctx context.Context, paths []string) (parcels []parcel) {
	for _, path := range paths {
		if p, err := o.parcel(ctx, path); err == nil {
			parcels = append(parcels, p)
		}
	}
	return parcels
}

func (o *Origin) parcel(ctx context.Context, path string) (parcel, error) {
	e, err := o.openShared(ctx, path)
	if err != nil {
		return parcel{}, err
	}
	defer e.close()
	return o.seal(ctx, e)
}

func (o *Origin) openShared(ctx context.Context, path string) (*entry, error) {
	if path == "" || cleanPath(path) != path {
		return nil, errNotFound
	}
	e, err := o.catalog.open(ctx, path)
	if err == nil && !e.shared() {
		e.close()
		return nil, errNotShared
	}
	return e, err
}

func (o *Origin) seal(ctx context.Context, e *entry) (parcel, error) {
	e.Issued = time.Now()
	if standIn := o.catalog.lower(ctx, e); standIn != nil {
		defer standIn.close()
		if err := o.catalog.digest(standIn); err != nil {
			return parcel{}, err
		}
	}
	if err := o.catalog.digest(e); err != nil {
		return parcel{}, err
	}
	p := parcel{Seal: sign(o.Campus.Identity, sealKind, e.seal), StandIn: e.lowText}
	if e.Index {
		p.Text = e.index.text
	}
	return p, nil
}

func (o *Origin) sendParcel(x exchange, wanted want) error {
	p, err := o.parcel(x.r.Context(), wanted.Path)
	if err != nil {
		return err
	}
	return reply(x, p)
}

func (o *Origin) sendBytes(x exchange, wanted want) error {
	e, err := o.openShared(x.r.Context(), wanted.Path)
	if err != nil {
		return err
	}
	defer e.close()
	if err := o.catalog.digest(e); err != nil || e.Digest != wanted.Digest {
		return errChanged
	}
	o.outlet.sendToChild(x, e.reader())
	return nil
}
