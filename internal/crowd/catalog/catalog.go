// Package catalog is an origin's knowledge of its streams: which playlist lists a segment, which
// master lists a playlist, and how each file is served at lower quality. It learns from what is requested.
package catalog

import (
	"bytes"
	"context"
	"io"
	"maps"
	"path"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
	"github.com/potluck-cache/potluck/internal/crowd/source"
	"github.com/potluck-cache/potluck/internal/media/manifest"
)

const (
	maxManifests = 512
	maxSegments  = 500_000
	// searchInterval is how often one folder is searched for the manifests of a file that no known one lists.
	searchInterval = 2 * time.Second
)

// Catalog is safe for concurrent use.
type Catalog struct {
	source     source.Source
	digests    *lru.Map[version, string]
	hashing    singleflight.Group
	searched   *lru.Map[string, time.Time] // by folder
	swapChecks *lru.Map[string, swapCheck] // by master playlist

	mu        sync.Mutex
	manifests map[string]*Manifest
	lastUsed  map[string]time.Time // by manifest
	segments  map[string]SegmentRef
	rungs     map[string]*Rung // by media playlist
}

// SegmentRef is where a manifest lists a segment. Its Manifest is nil if none does.
type SegmentRef struct {
	Manifest *Manifest
	Position int
}

func (r SegmentRef) segment() Segment { return r.Manifest.Segments[r.Position] }

// Following returns the segments that are listed after this one.
func (r SegmentRef) Following() []Segment { return r.Manifest.Segments[r.Position+1:] }

// New returns an empty Catalog of the files in a source.
func New(from source.Source) *Catalog {
	return &Catalog{
		source:     from,
		digests:    lru.New[version, string](source.MaxKnownPaths),
		searched:   lru.New[string, time.Time](maxManifests),
		swapChecks: lru.New[string, swapCheck](maxManifests),
		manifests:  map[string]*Manifest{},
		lastUsed:   map[string]time.Time{},
		segments:   map[string]SegmentRef{},
		rungs:      map[string]*Rung{},
	}
}

// Open returns a path's present version, which the caller must close.
func (c *Catalog) Open(ctx context.Context, name string) (*Entry, error) {
	file, err := c.source.Open(ctx, name)
	if err != nil {
		return nil, err
	}
	e := &Entry{SignedMeta: protocol.SignedMeta{FileInfo: file.FileInfo, TTL: file.TTL}, file: file}
	if protocol.IsManifest(name) && file.Size <= protocol.MaxManifestBytes {
		m, err := c.load(file)
		if err != nil {
			e.Close()
			return nil, err
		}
		e.setManifest(m)
		return e, nil
	}
	ref, rung := c.Locate(name)
	if rung == nil && c.search(ctx, path.Dir(name)) {
		ref, rung = c.Locate(name)
	}
	e.setSegment(ref, rung)
	return e, nil
}

// Manifest returns the present version of a manifest, or nil.
func (c *Catalog) Manifest(ctx context.Context, name string) *Manifest {
	if !protocol.IsManifest(name) {
		return nil
	}
	file, err := c.source.Open(ctx, name)
	if err != nil {
		return nil
	}
	defer file.Body.Close()
	if file.Size > protocol.MaxManifestBytes {
		return nil
	}
	m, _ := c.load(file)
	return m
}

// Locate returns where a segment is listed, and the rung of a segment or a media playlist.
func (c *Catalog) Locate(name string) (SegmentRef, *Rung) {
	c.mu.Lock()
	defer c.mu.Unlock()
	ref, listed := c.segments[name]
	if !listed {
		return ref, c.rungs[name]
	}
	if rung := ref.segment().rung; rung != nil {
		return ref, rung
	}
	return ref, c.rungs[ref.Manifest.Path]
}

// ManifestPaths lists the manifests that have been read.
func (c *Catalog) ManifestPaths() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Sorted(maps.Keys(c.manifests))
}

// load parses a manifest, unless this version is already known.
func (c *Catalog) load(file *source.File) (*Manifest, error) {
	now := time.Now()
	c.mu.Lock()
	defer c.mu.Unlock() // held while reading, so that a segment gets one listing time
	previous := c.manifests[file.Path]
	if previous != nil {
		c.lastUsed[file.Path] = now
		// A live MPD lists new segments as time passes, with no change to its text.
		outdated := previous.Live && previous.Format == manifest.DASH && now.Sub(previous.parsed) > previous.ttl()
		if previous.ETag == file.ETag && !outdated {
			return previous, nil
		}
	}
	text, err := io.ReadAll(io.NewSectionReader(file.Body, 0, file.Size))
	if err != nil {
		return nil, err
	}
	if previous != nil && previous.Live && looksTruncated(text, file) {
		return previous, nil
	}
	m := ParseManifest(file.FileInfo, text, previous, now)
	c.remove(m.Path)
	c.evict()
	c.add(m, now)
	return m, nil
}

// looksTruncated is true of a playlist that an encoder is rewriting in place.
func looksTruncated(text []byte, file *source.File) bool {
	info, err := file.Body.Stat()
	return err == nil && time.Since(info.ModTime()) < source.MinTTL && !bytes.HasSuffix(text, []byte("\n"))
}

func (c *Catalog) add(m *Manifest, now time.Time) {
	c.manifests[m.Path] = m
	c.lastUsed[m.Path] = now
	for position, s := range m.Segments {
		c.segments[s.Path] = SegmentRef{m, position}
	}
	for _, v := range m.Variants {
		c.rungs[v.Path] = m.rungOf(v)
	}
}

func (c *Catalog) evict() {
	byLastUse := func(a, b string) int { return c.lastUsed[a].Compare(c.lastUsed[b]) }
	for len(c.manifests) >= maxManifests || len(c.segments) > maxSegments {
		names := slices.Collect(maps.Keys(c.lastUsed))
		c.remove(slices.MinFunc(names, byLastUse))
	}
}

func (c *Catalog) remove(name string) {
	m := c.manifests[name]
	if m == nil {
		return
	}
	for _, s := range m.Segments {
		if c.segments[s.Path].Manifest == m {
			delete(c.segments, s.Path)
		}
	}
	for _, v := range m.Variants {
		if rung := c.rungs[v.Path]; rung == nil || rung.master == name {
			delete(c.rungs, v.Path)
		}
	}
	delete(c.manifests, name)
	delete(c.lastUsed, name)
}

// search reads the manifests near a folder, unless it has just done so.
func (c *Catalog) search(ctx context.Context, dir string) (searched bool) {
	c.searched.Update(dir, func(last time.Time) time.Time {
		searched = time.Since(last) > searchInterval
		if searched {
			return time.Now()
		}
		return last
	})
	if searched {
		for _, name := range c.source.ManifestsNear(dir) {
			c.Manifest(ctx, name)
		}
	}
	return searched
}
