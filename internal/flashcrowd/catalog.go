package flashcrowd

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"io"
	"maps"
	"path"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/media/manifest"
)

const (
	maxIndexes = 512
	maxPlaces  = 500_000
	// searchEvery is how often one folder is searched for the indexes of a file that none is known to name.
	searchEvery = 2 * time.Second
)

// catalog is an origin's knowledge of its streams: which playlist names a
// segment, and which master a playlist. It learns from what is asked for.
type catalog struct {
	source   source
	digests  *lru.Map[want, string] // by path and tag
	searched *lru.Map[string, time.Time]
	verdicts *lru.Map[string, verdict] // by master
	hashing  singleflight.Group

	mu      sync.Mutex
	indexes map[string]*index
	used    map[string]time.Time // of each index
	places  map[string]place     // by segment
	rungs   map[string]*rung     // by media playlist
}

// place is where an index names a segment.
type place struct {
	index *index
	at    int
}

func (p place) segment() segment { return p.index.segments[p.at] }

// entry is an open file, and what the catalog knows of it.
type entry struct {
	seal
	source *file
	// index is set for a manifest, and place and rung for a segment, as far as they are known.
	index *index
	place place
	rung  *rung
	// lowText is a manifest's stand-in.
	lowText []byte
}

func newCatalog(from source) *catalog {
	return &catalog{
		source: from, digests: lru.New[want, string](maxKnownPaths), searched: lru.New[string, time.Time](maxIndexes), verdicts: lru.New[string, verdict](maxIndexes),
		indexes: map[string]*index{}, used: map[string]time.Time{}, places: map[string]place{}, rungs: map[string]*rung{},
	}
}

// open returns a path's present version, which the caller must close.
func (c *catalog) open(ctx context.Context, name string) (*entry, error) {
	f, err := c.source.open(ctx, name)
	if err != nil {
		return nil, err
	}
	e := &entry{seal: seal{content: f.content, Life: f.life}, source: f}
	if isIndex(name) && f.Size <= maxIndexBytes {
		if e.index, err = c.learn(f); err != nil {
			e.close()
			return nil, err
		}
		e.content, e.Index, e.Life = e.index.content, true, e.index.life()
		return e, nil
	}
	if e.place, e.rung = c.locate(name); e.rung == nil && c.search(ctx, path.Dir(name)) {
		e.place, e.rung = c.locate(name)
	}
	if ix := e.place.index; ix != nil {
		e.Plays, e.Born = e.place.segment().plays, e.place.segment().born
		if ix.live {
			e.Keep = max(2*ix.window, mediaLife)
		}
	}
	return e, nil
}

func (e *entry) close() { e.source.body.Close() }

// shared is false of what is too large, and of a live file that grows under one name.
func (e *entry) shared() bool {
	growing := e.place.index != nil && e.place.index.live && e.place.segment().ranged
	return e.Size <= maxFileBytes && isIndex(e.Path) == e.Index && !growing
}

func (e *entry) reader() io.ReadSeeker {
	if e.Index {
		return bytes.NewReader(e.index.text)
	}
	return io.NewSectionReader(e.source.body, 0, e.Size)
}

// index returns the present version of a manifest, or nil.
func (c *catalog) index(ctx context.Context, name string) *index {
	if !isIndex(name) {
		return nil
	}
	f, err := c.source.open(ctx, name)
	if err != nil {
		return nil
	}
	defer f.body.Close()
	if f.Size > maxIndexBytes {
		return nil
	}
	ix, _ := c.learn(f)
	return ix
}

func (c *catalog) learn(f *file) (*index, error) {
	now := time.Now()
	c.mu.Lock()
	defer c.mu.Unlock() // held while reading, so that a segment is born once
	previous := c.indexes[f.Path]
	if previous != nil {
		// A live MPD names new segments as time passes, with no change to its text.
		ages := previous.live && previous.format == manifest.DASH && now.Sub(previous.read) > previous.life()
		c.used[f.Path] = now
		if previous.Tag == f.Tag && !ages {
			return previous, nil
		}
	}
	text, err := io.ReadAll(io.NewSectionReader(f.body, 0, f.Size))
	if err != nil {
		return nil, err
	}
	if previous != nil && previous.live && looksCut(text, f) {
		return previous, nil
	}
	ix := readIndex(f.content, text, previous, now)
	c.forget(f.Path)
	for len(c.indexes) >= maxIndexes || len(c.places) > maxPlaces {
		c.forget(slices.MinFunc(slices.Collect(maps.Keys(c.used)), func(a, b string) int { return c.used[a].Compare(c.used[b]) }))
	}
	c.indexes[f.Path], c.used[f.Path] = ix, now
	for at, s := range ix.segments {
		c.places[s.path] = place{ix, at}
	}
	for _, v := range ix.variants {
		c.rungs[v.path] = ix.rungOf(v)
	}
	return ix, nil
}

// looksCut is true of a playlist that an encoder is rewriting in place.
func looksCut(text []byte, f *file) bool {
	info, err := f.body.Stat()
	return err == nil && time.Since(info.ModTime()) < briefLife && !bytes.HasSuffix(text, []byte("\n"))
}

func (c *catalog) forget(name string) {
	ix := c.indexes[name]
	if ix == nil {
		return
	}
	for _, s := range ix.segments {
		if c.places[s.path].index == ix {
			delete(c.places, s.path)
		}
	}
	for _, v := range ix.variants {
		if r := c.rungs[v.path]; r == nil || r.master == name {
			delete(c.rungs, v.path)
		}
	}
	delete(c.indexes, name)
	delete(c.used, name)
}

// locate returns the place of a segment, and the rung of a segment or a media playlist.
func (c *catalog) locate(name string) (place, *rung) {
	c.mu.Lock()
	defer c.mu.Unlock()
	p, listed := c.places[name]
	if !listed {
		return p, c.rungs[name]
	}
	if r := p.segment().rung; r != nil {
		return p, r
	}
	return p, c.rungs[p.index.Path]
}

// search reads the manifests near a folder, unless it has just done so.
func (c *catalog) search(ctx context.Context, dir string) (searched bool) {
	c.searched.Update(dir, func(last time.Time) time.Time {
		searched = time.Since(last) > searchEvery
		if searched {
			return time.Now()
		}
		return last
	})
	if searched {
		for _, name := range c.source.indexesNear(dir) {
			c.index(ctx, name)
		}
	}
	return searched
}

// known lists the manifests that have been read.
func (c *catalog) known() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Sorted(maps.Keys(c.indexes))
}

// digest fills in an entry's digest, reading each version once.
func (c *catalog) digest(e *entry) error {
	if e.Digest != "" {
		return nil
	}
	version := want{Path: e.Path, Tag: e.Tag}
	digest, err, _ := c.hashing.Do(e.Path+e.Tag, func() (any, error) {
		if digest, ok := c.digests.Get(version); ok {
			return digest, nil
		}
		hash := sha256.New()
		if _, err := io.CopyN(hash, e.reader(), e.Size); err != nil {
			return "", errChanged
		}
		digest := hex.EncodeToString(hash.Sum(nil))
		c.digests.Set(version, digest)
		return digest, nil
	})
	e.Digest = digest.(string)
	return err
}
