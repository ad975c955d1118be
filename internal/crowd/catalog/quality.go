package catalog

import (
	"context"
	"io"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
	"github.com/potluck-cache/potluck/internal/media/manifest"
	"github.com/potluck-cache/potluck/internal/media/mediaindex"
)

const (
	// maxMisalignment is how far the durations and start times of two qualities of a segment may differ.
	maxMisalignment = 150 * time.Millisecond
	// maxListingLag is how long after a live segment its low version may be listed.
	maxListingLag = 500 * time.Millisecond
	swapCheckTTL  = 10 * time.Second
	// playerMemory is about how long players remember a download's speed.
	playerMemory = 3 * time.Second
)

// swapCheck is a cached result of Catalog.swappable.
type swapCheck struct {
	swappable bool
	etag      string
	expires   time.Time
}

// LowerQuality adds to an entry how it is served under a restriction. If its
// stand-in is a file of its own, it returns that, and the caller must close it.
func (c *Catalog) LowerQuality(ctx context.Context, e *Entry) (standIn *Entry) {
	if e.IsManifest {
		c.lowerManifest(ctx, e)
		return nil
	}
	rung := e.Rung
	if rung == nil || e.ref.Manifest == nil || e.Duration <= 0 {
		return nil
	}
	e.FullSize = e.Size
	if rung.IsLowest() {
		e.FullSize = int64(float64(e.Size) * float64(rung.highest) / float64(rung.Bandwidth))
	}
	master := c.Manifest(ctx, rung.master)
	if master == nil || !c.swappable(ctx, master) {
		e.Pace = paceOf(e)
		return nil
	}
	if rung.IsLowest() {
		return nil
	}
	standIn = c.openCounterpart(ctx, e.ref.segment(), master.Variants[0].Path)
	if standIn == nil {
		e.TTL = min(e.TTL, time.Second) // it may yet come
		return nil
	}
	e.StandIn = &standIn.FileInfo
	return standIn
}

func (c *Catalog) lowerManifest(ctx context.Context, e *Entry) {
	// Where segments can be swapped the variants stay listed, so that viewers get their quality back.
	if len(e.Manifest.Variants) > 0 && c.swappable(ctx, e.Manifest) {
		return
	}
	text := e.Manifest.lowestOnly()
	if text == nil {
		return
	}
	e.StandInText = text
	e.StandIn = &protocol.FileInfo{Path: e.Path, Size: int64(len(text)), Digest: protocol.Digest(text), Type: e.Type}
}

// paceOf is on average just fast enough to play a high segment, and a quarter of the time too
// slow. A player that cannot adapt covers that from its buffer, and one that can steps down.
// A low segment comes faster, but not so fast that the player tries the next rung.
func paceOf(e *Entry) float64 {
	segment, listing := e.ref.segment(), e.ref.Manifest
	exact := !segment.Ranged && listing.Format == manifest.HLS
	playRate := float64(e.Rung.Bandwidth) / 8
	if exact {
		playRate = float64(e.Size) / e.Duration.Seconds()
	}
	target := max(listing.TargetDuration.Round(time.Second), time.Second)
	slowSegments := int64(max(1, playerMemory/target))
	switch {
	case e.Rung.IsLowest():
		return max(1.25*playRate, 0.8*float64(e.Rung.second)/8)
	case !exact:
		return 1.03 * playRate
	case segment.sequence/slowSegments%4 == 0:
		return 0.8 * playRate
	}
	return 1.12 * playRate
}

// openCounterpart opens the segment with the same number in another playlist, or returns nil.
func (c *Catalog) openCounterpart(ctx context.Context, own Segment, playlist string) *Entry {
	for {
		if other, ok := c.findSegment(ctx, playlist, own.sequence); ok {
			if !sameDuration(own, other) {
				return nil
			}
			counterpart, _ := c.Open(ctx, other.Path) // without it, the high one is served
			return counterpart
		}
		if time.Since(own.listed) > maxListingLag || !wait.For(ctx, maxListingLag/25) {
			return nil
		}
	}
}

func (c *Catalog) findSegment(ctx context.Context, playlist string, sequence int64) (Segment, bool) {
	m := c.Manifest(ctx, playlist)
	if m == nil {
		return Segment{}, false
	}
	return m.bySequence(sequence)
}

func sameDuration(a, b Segment) bool { return (a.duration - b.duration).Abs() <= maxMisalignment }

// swappable reports whether players survive getting the lowest variant's segments in place of any other's.
func (c *Catalog) swappable(ctx context.Context, master *Manifest) bool {
	check, ok := c.swapChecks.Get(master.Path)
	if ok && check.etag == master.ETag && time.Now().Before(check.expires) {
		return check.swappable
	}
	check = swapCheck{swappable: len(master.Variants) > 1, etag: master.ETag, expires: time.Now().Add(swapCheckTTL)}
	if check.swappable && !c.variantsAligned(ctx, master.Variants) {
		check.swappable = false
		check.expires = time.Now().Add(time.Second) // a live stream may just have begun
	}
	if ctx.Err() == nil {
		c.swapChecks.Set(master.Path, check)
	}
	return check.swappable
}

func (c *Catalog) variantsAligned(ctx context.Context, variants []Variant) bool {
	low := variants[0]
	for _, high := range variants[1:] {
		if high.codecs != low.codecs || !c.playlistsAligned(ctx, c.Manifest(ctx, low.Path), c.Manifest(ctx, high.Path)) {
			return false
		}
	}
	return true
}

// playlistsAligned compares two playlists, and the MPEG-TS programs of the last segment that both list.
func (c *Catalog) playlistsAligned(ctx context.Context, low, high *Manifest) bool {
	if low == nil || high == nil || !low.selfContained || !high.selfContained {
		return false
	}
	var lastLow, lastHigh string
	for _, s := range high.Segments {
		other, ok := low.bySequence(s.sequence)
		if !ok {
			continue
		}
		if !sameDuration(s, other) {
			return false
		}
		lastLow, lastHigh = other.Path, s.Path
	}
	if lastLow == "" {
		return false
	}
	a, err := c.readProgram(ctx, lastLow)
	if err != nil {
		return false
	}
	b, err := c.readProgram(ctx, lastHigh)
	if err != nil {
		return false
	}
	return slices.Equal(a.Streams, b.Streams) && (a.Start-b.Start).Abs() <= maxMisalignment
}

func (c *Catalog) readProgram(ctx context.Context, segment string) (mediaindex.Program, error) {
	file, err := c.source.Open(ctx, segment)
	if err != nil {
		return mediaindex.Program{}, err
	}
	defer file.Body.Close()
	start, _ := io.ReadAll(io.LimitReader(file.Body, mediaindex.ProgramBytes)) // as much as could be read
	return mediaindex.ReadProgram(start), nil
}
