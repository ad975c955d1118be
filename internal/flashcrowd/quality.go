package flashcrowd

import (
	"context"
	"io"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/media/manifest"
	"github.com/potluck-cache/potluck/internal/media/mediaindex"
)

const (
	// alignment is how far the lengths and start times of two qualities of a segment may differ.
	alignment = 150 * time.Millisecond
	// lowLag is how long after a live segment its low twin may be listed.
	lowLag      = 500 * time.Millisecond
	verdictLife = 10 * time.Second
	// dipTime is about how long players remember a download's speed.
	dipTime = 3 * time.Second
)

// verdict says whether a master's lowest variant can stand in for all the others.
type verdict struct {
	swappable bool
	tag       string
	until     time.Time
}

// lower adds to an entry how it is served under a restriction, and returns its
// stand-in if that is a file of its own. The caller must close it.
func (c *catalog) lower(ctx context.Context, e *entry) (standIn *entry) {
	if e.Index {
		// Where segments can be swapped the variants stay listed, so that viewers get their quality back.
		if len(e.index.variants) > 0 && c.swappable(ctx, e.index) {
			return nil
		}
		e.lowText = e.index.lowestOnly()
		if e.lowText != nil {
			e.StandIn = &content{Path: e.Path, Size: int64(len(e.lowText)), Digest: digestOf(e.lowText), Type: e.Type}
		}
		return nil
	}
	r := e.rung
	if r == nil || e.place.index == nil || e.Plays <= 0 {
		return nil
	}
	e.Full = e.Size
	if r.own == r.lowest {
		e.Full = int64(float64(e.Size) * float64(r.top) / float64(r.own))
	}
	master := c.index(ctx, r.master)
	if master == nil || !c.swappable(ctx, master) {
		e.Pace = paceOf(e)
		return nil
	}
	if r.own == r.lowest {
		return nil
	}
	standIn = c.twin(ctx, e, master.variants[0].path)
	if standIn == nil {
		e.Life = min(e.Life, time.Second) // it may yet come
		return nil
	}
	e.StandIn = &standIn.content
	return standIn
}

// paceOf is on the whole just fast enough to play a high segment, and for one stretch in four
// too slow. A player that cannot adapt rides that out on its buffer, and one that can steps
// down. A low segment comes faster, but not so fast as to invite the next rung.
func paceOf(e *entry) float64 {
	s := e.place.segment()
	plays, exact := float64(e.Size)/e.Plays.Seconds(), !s.ranged && e.place.index.format == manifest.HLS
	if !exact {
		plays = float64(e.rung.own) / 8
	}
	switch stretch := int64(max(1, dipTime/max(e.place.index.target.Round(time.Second), time.Second))); {
	case e.rung.own == e.rung.lowest:
		return max(1.25*plays, 0.8*float64(e.rung.second)/8)
	case !exact:
		return 1.03 * plays
	case s.sequence/stretch%4 == 0:
		return 0.8 * plays
	}
	return 1.12 * plays
}

// twin opens the segment with the same number in another playlist.
func (c *catalog) twin(ctx context.Context, e *entry, playlist string) *entry {
	own := e.place.segment()
	for {
		if low := c.index(ctx, playlist); low != nil {
			if other, ok := low.numbered(own.sequence); ok {
				if (other.plays - own.plays).Abs() > alignment {
					return nil
				}
				twin, _ := c.open(ctx, other.path) // without it, the high one is served
				return twin
			}
		}
		if time.Since(own.born) > lowLag || !wait.For(ctx, lowLag/25) {
			return nil
		}
	}
}

// swappable reports whether players survive a change of variant that they were not told of.
func (c *catalog) swappable(ctx context.Context, master *index) bool {
	if v, ok := c.verdicts.Get(master.Path); ok && v.tag == master.Tag && time.Now().Before(v.until) {
		return v.swappable
	}
	v := verdict{swappable: len(master.variants) > 1, tag: master.Tag, until: time.Now().Add(verdictLife)}
	for _, high := range master.variants[min(1, len(master.variants)):] {
		if low := master.variants[0]; high.codecs != low.codecs || !c.aligned(ctx, c.index(ctx, low.path), c.index(ctx, high.path)) {
			v.swappable, v.until = false, time.Now().Add(time.Second) // a live stream may just have begun
			break
		}
	}
	if ctx.Err() == nil {
		c.verdicts.Set(master.Path, v)
	}
	return v.swappable
}

// aligned compares two playlists, and the insides of the last segment that both list.
func (c *catalog) aligned(ctx context.Context, low, high *index) bool {
	if low == nil || high == nil || !low.plain || !high.plain {
		return false
	}
	var last [2]string
	for _, s := range high.segments {
		if other, ok := low.numbered(s.sequence); ok {
			if (other.plays - s.plays).Abs() > alignment {
				return false
			}
			last = [2]string{other.path, s.path}
		}
	}
	var programs [2]mediaindex.Program
	for i, name := range last {
		if name == "" {
			return false
		}
		f, err := c.source.open(ctx, name)
		if err != nil {
			return false
		}
		start, _ := io.ReadAll(io.LimitReader(f.body, mediaindex.ProgramBytes)) // as much as could be read
		f.body.Close()
		programs[i] = mediaindex.ReadProgram(start)
	}
	return slices.Equal(programs[0].Streams, programs[1].Streams) && (programs[0].Start-programs[1].Start).Abs() <= alignment
}
