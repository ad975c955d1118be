// Package streams remembers what HLS and DASH manifests have said, so that a segment's URL leads to its stream.
package streams

import (
	"cmp"
	"hash/maphash"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/media/manifest"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/hostrule"
	"github.com/potluck-cache/potluck/internal/sites/relay"
)

const (
	maxPlaces       = manifest.MaxEntries
	maxKeys         = 20_000
	maxListingBytes = 16 << 20
	maxPatternBytes = 4 << 20
	// maxAlike bounds the templates that differ only in their digits, since a look-up tries each.
	maxAlike = 1024

	// A live segment is kept while its manifest may list it, and a little longer for a player that is behind.
	liveMargin    = 30 * time.Second
	unknownWindow = 10 * time.Minute
	maxWindow     = 6 * time.Hour
)

// Role is what a manifest says that a URL is.
type Role uint8

// The roles.
const (
	Unlisted Role = iota
	Playlist
	// Segment is a finished file. A Part may still be growing, and is fetched by range or ahead of time.
	Segment
	Part
	KeyFile
)

// IsMedia reports whether the URL is audio or video.
func (r Role) IsMedia() bool { return r == Segment || r == Part }

// Place is where a resource stands in a stream.
type Place struct {
	Stream *cachestore.Video
	// Former, if set, is the stream as earlier releases named it.
	Former *cachestore.Video
	// topFolder is that of the top manifest, if the stream is named after it until its segments are known.
	topFolder *string
	// KeepFor is how long a live segment is kept. It is zero on demand.
	KeepFor time.Duration
	// listing is the manifest that names it, Track the track in that, and Position its index or template number.
	listing  uint64
	Position int64
	Track    int32
	Role     Role

	// rendition and sequence are the same for every viewer. A rendition of zero means a file that is read by ranges.
	rendition uint64
	sequence  int64
	duration  time.Duration // of a template's segment: the usual one
}

// Index remembers what manifests have said, within bounds. It decides how
// bytes are grouped and how long they stay, and never who may have them.
type Index struct {
	seed     maphash.Seed
	places   *lru.Map[uint64, Place]
	keys     *lru.Map[uint64, bool]             // apart, so that no number of segments pushes one out
	patterns *lru.Weighted[uint64, []pattern]   // by skeleton
	listings *lru.Weighted[listingKey, Listing] // for fetching ahead

	broadcasts *lru.Map[uint64, broadcast] // by manifest
}

// listingKey has the device, because the URLs in a manifest may hold that viewer's tokens.
type listingKey struct {
	device   string
	manifest uint64
}

// Listing is what one manifest lists.
type Listing struct {
	// Name is the digest of the manifest's resource.
	Name      string
	tracks    []manifest.Track
	Encrypted bool
	weight    int
}

// pattern is a DASH template as a resource: what comes before its first number, and after its last.
type pattern struct {
	before, after string
	step          int64 // how far the first number moves from one segment to the next
	Place
}

// NewIndex returns an empty Index.
func NewIndex() *Index {
	weighPatterns := func(alike []pattern) (weight int) {
		for _, p := range alike {
			weight += 200 + len(p.before) + len(p.after)
		}
		return weight
	}
	return &Index{
		seed: maphash.MakeSeed(), places: lru.New[uint64, Place](maxPlaces), keys: lru.New[uint64, bool](maxKeys),
		patterns:   lru.NewWeighted[uint64](maxPatternBytes, weighPatterns),
		listings:   lru.NewWeighted[listingKey](maxListingBytes, func(l Listing) int { return l.weight }),
		broadcasts: lru.New[uint64, broadcast](maxBroadcasts),
	}
}

func (s *Index) hash(resource string) uint64 { return maphash.String(s.seed, resource) }

// skeleton is the same for a template and for each URL that it makes.
func (s *Index) skeleton(resource string) uint64 {
	return s.hash(strings.Map(func(r rune) rune {
		if isDigit(r) {
			return -1
		}
		return r
	}, strings.ReplaceAll(resource, manifest.Wildcard, "")))
}

func isDigit(r rune) bool { return '0' <= r && r <= '9' }

// Find returns the place of a resource, which is zero if no manifest has listed it.
func (s *Index) Find(resource string) Place {
	if isKey, _ := s.keys.Get(s.hash(resource)); isKey {
		return Place{Role: KeyFile}
	}
	if known, ok := s.places.Get(s.hash(resource)); ok {
		return known
	}
	alike, _ := s.patterns.Get(s.skeleton(resource))
	for _, p := range alike {
		rest, starts := strings.CutPrefix(resource, p.before)
		rest, ends := strings.CutSuffix(rest, p.after)
		if digits := rest[:len(rest)-len(strings.TrimLeftFunc(rest, isDigit))]; starts && ends && digits != "" {
			p.Position, _ = strconv.ParseInt(digits, 10, 64) // too large a number is in no listing
			p.sequence = int64((uint64(p.Position) + uint64(p.step/2)) / uint64(p.step))
			return p.Place
		}
	}
	return Place{}
}

// Follow gives the target of a redirect the place of what was redirected.
func (s *Index) Follow(from Place, resource string) {
	if from.Role == KeyFile {
		s.keys.Set(s.hash(resource), true)
	} else if from.Role != Unlisted {
		s.places.Set(s.hash(resource), from)
	}
}

// Learn takes in a manifest that a device got for a resource.
func (s *Index) Learn(m *manifest.Manifest, device, resource string, named hostrule.Rules) {
	own := s.Find(resource)
	if own.Role != Playlist || len(m.Tracks) > 0 && m.Tracks[0].Playlist != "" {
		own = placeOf(m, resource, named)
		s.places.Set(s.hash(resource), own)
	} else {
		own = own.withStreamOfSegments(m, resource, named)
	}
	for _, key := range m.Keys {
		s.keys.Set(s.hash(named.ResourceOf(key)), true)
	}
	at := Place{Stream: own.Stream, Former: own.Former, listing: s.hash(resource)}
	if len(m.Tracks) > 0 && m.Tracks[0].Playlist != "" {
		at.topFolder = own.topFolder
	}
	if m.Live {
		at.KeepFor = min(cmp.Or(m.Window, unknownWindow), maxWindow) + liveMargin
	}
	l := Listing{Name: relay.Digest(resource), tracks: m.Tracks, Encrypted: len(m.Keys) > 0}
	for i, track := range m.Tracks {
		at.Track = int32(i)
		at.rendition = renditionOf(m, track, own, named)
		l.weight += s.learnTrack(track, at, named)
	}
	s.listings.Update(listingKey{device, at.listing}, func(Listing) Listing { return l })
}

// learnTrack returns roughly the memory that the track takes.
func (s *Index) learnTrack(track manifest.Track, at Place, named hostrule.Rules) (weight int) {
	const perTrack, perURL = 300, 83
	set := func(address string, as Role, position int, sequence int64) {
		place := at
		place.Role, place.Position, place.sequence = as, int64(position), sequence
		if as == Segment {
			place.duration = slotAt(track, place.Position).Duration
		}
		s.places.Set(s.hash(named.ResourceOf(address)), place)
		weight += perURL + len(address)
	}
	if track.Playlist != "" {
		set(track.Playlist, Playlist, 0, 0)
	}
	for i, part := range track.Parts {
		set(part.URL, Part, -1, track.PartSequence(i))
	}
	for _, segment := range track.Init {
		set(segment.URL, Part, -1, initSequence)
	}
	// Backwards, so that a file of many ranges has the position of its first.
	for i, segment := range slices.Backward(track.Listed) {
		if segment.Range.Len() > 0 {
			set(segment.URL, Part, i, track.Sequence(i))
		} else {
			set(segment.URL, Segment, i, track.Sequence(i))
		}
	}
	if track.Template != nil {
		at.Role, at.duration = Segment, track.Template.UsualDuration()
		s.learnPattern(named.ResourceOf(track.Template.Pattern), stepOf(track.Template.Timescale(), at.duration), at)
		weight += track.Template.Size()
	}
	return perTrack + weight
}

func (s *Index) learnPattern(resource string, step int64, at Place) {
	parts := strings.Split(resource, manifest.Wildcard)
	learnt := pattern{before: parts[0], after: parts[len(parts)-1], step: step, Place: at}
	s.patterns.Update(s.skeleton(resource), func(alike []pattern) []pattern {
		alike = slices.DeleteFunc(slices.Clone(alike), func(p pattern) bool { return p.before == learnt.before && p.after == learnt.after })
		alike = slices.Insert(alike[:min(len(alike), maxAlike-1)], 0, learnt)
		// Of v1$Number$ and v10$Number$, the second must be tried first.
		slices.SortStableFunc(alike, func(a, b pattern) int { return cmp.Compare(len(b.before), len(a.before)) })
		return alike
	})
}

// TrackAt returns the track of a segment, as the device's own manifest spelled it. It is empty if that is not known.
func (s *Index) TrackAt(at Place, device string) (manifest.Track, Listing) {
	l, _ := s.listings.Get(listingKey{device, at.listing})
	if !at.Role.IsMedia() || int(at.Track) >= len(l.tracks) || at.Position < 0 {
		return manifest.Track{}, l
	}
	return l.tracks[at.Track], l
}
