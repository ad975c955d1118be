package httpcache

import (
	"cmp"
	"hash/maphash"
	"net/url"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/media/manifest"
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

// role is what a manifest says that a URL is.
type role uint8

const (
	unlisted role = iota
	playlistRole
	// segmentRole is a finished file. partRole may still be growing, and is fetched by range or ahead of time.
	segmentRole
	partRole
	keyRole
)

func (r role) isMedia() bool { return r == segmentRole || r == partRole }

// place is where a resource stands in a stream.
type place struct {
	stream *cachestore.Video
	// lasts is how long a live segment is kept. It is zero on demand.
	lasts time.Duration
	// listing is the manifest that names it, track the track in that, and position its index or template number.
	listing  uint64
	position int64
	track    int32
	role     role
}

// streams remembers what manifests have said, within bounds. It decides how
// bytes are grouped and how long they stay, and never who may have them.
type streams struct {
	seed     maphash.Seed
	places   *lru.Map[uint64, place]
	keys     *lru.Map[uint64, bool]             // apart, so that no number of segments pushes one out
	patterns *lru.Weighted[uint64, []pattern]   // by skeleton
	listings *lru.Weighted[listingKey, listing] // for fetching ahead

	broadcasts *lru.Map[uint64, broadcast] // by manifest
}

// listingKey has the device, because the URLs in a manifest may hold that viewer's tokens.
type listingKey struct {
	device   string
	manifest uint64
}

type listing struct {
	// name is the digest of the manifest's resource.
	name      string
	tracks    []manifest.Track
	encrypted bool
	weight    int
}

// pattern is a DASH template as a resource: what comes before its first number, and after its last.
type pattern struct {
	before, after string
	place
}

func newStreams() *streams {
	weighPatterns := func(alike []pattern) (weight int) {
		for _, p := range alike {
			weight += 200 + len(p.before) + len(p.after)
		}
		return weight
	}
	return &streams{
		seed: maphash.MakeSeed(), places: lru.New[uint64, place](maxPlaces), keys: lru.New[uint64, bool](maxKeys),
		patterns:   lru.NewWeighted[uint64](maxPatternBytes, weighPatterns),
		listings:   lru.NewWeighted[listingKey](maxListingBytes, func(l listing) int { return l.weight }),
		broadcasts: lru.New[uint64, broadcast](maxBroadcasts),
	}
}

func (s *streams) hash(resource string) uint64 { return maphash.String(s.seed, resource) }

// skeleton is the same for a template and for each URL that it makes.
func (s *streams) skeleton(resource string) uint64 {
	return s.hash(strings.Map(func(r rune) rune {
		if isDigit(r) {
			return -1
		}
		return r
	}, strings.ReplaceAll(resource, manifest.Wildcard, "")))
}

func isDigit(r rune) bool { return '0' <= r && r <= '9' }

func (s *streams) find(resource string) place {
	if isKey, _ := s.keys.Get(s.hash(resource)); isKey {
		return place{role: keyRole}
	}
	if known, ok := s.places.Get(s.hash(resource)); ok {
		return known
	}
	alike, _ := s.patterns.Get(s.skeleton(resource))
	for _, p := range alike {
		rest, starts := strings.CutPrefix(resource, p.before)
		rest, ends := strings.CutSuffix(rest, p.after)
		if digits := rest[:len(rest)-len(strings.TrimLeftFunc(rest, isDigit))]; starts && ends && digits != "" {
			p.position, _ = strconv.ParseInt(digits, 10, 64) // too large a number is in no listing
			return p.place
		}
	}
	return place{}
}

// follow gives the target of a redirect the place of what was redirected.
func (s *streams) follow(from place, resource string) {
	if from.role == keyRole {
		s.keys.Set(s.hash(resource), true)
	} else if from.role != unlisted {
		s.places.Set(s.hash(resource), from)
	}
}

// learn takes in a manifest that a device got for a resource.
func (s *streams) learn(m *manifest.Manifest, device, resource string, named rules) {
	own := s.find(resource)
	if own.role != playlistRole || len(m.Tracks) > 0 && m.Tracks[0].Playlist != "" {
		own = place{role: playlistRole, stream: new(streamOf(m, resource, named))}
		s.places.Set(s.hash(resource), own)
	}
	for _, key := range m.Keys {
		s.keys.Set(s.hash(named.resourceOf(key)), true)
	}
	at := place{stream: own.stream, listing: s.hash(resource)}
	if m.Live {
		at.lasts = min(cmp.Or(m.Window, unknownWindow), maxWindow) + liveMargin
	}
	l := listing{name: digest(resource), tracks: m.Tracks, encrypted: len(m.Keys) > 0}
	for i, track := range m.Tracks {
		at.track = int32(i)
		l.weight += s.learnTrack(track, at, named)
	}
	s.listings.Update(listingKey{device, at.listing}, func(listing) listing { return l })
}

// learnTrack returns roughly the memory that the track takes.
func (s *streams) learnTrack(track manifest.Track, at place, named rules) (weight int) {
	const perTrack, perURL = 300, 75
	set := func(address string, as role, position int) {
		at.role, at.position = as, int64(position)
		s.places.Set(s.hash(named.resourceOf(address)), at)
		weight += perURL + len(address)
	}
	if track.Playlist != "" {
		set(track.Playlist, playlistRole, 0)
	}
	for _, segment := range slices.Concat(track.Parts, track.Init) {
		set(segment.URL, partRole, -1)
	}
	// Backwards, so that a file of many ranges has the position of its first.
	for i, segment := range slices.Backward(track.Listed) {
		if segment.Range.Len() > 0 {
			set(segment.URL, partRole, i)
		} else {
			set(segment.URL, segmentRole, i)
		}
	}
	if track.Template != nil {
		at.role = segmentRole
		s.learnPattern(named.resourceOf(track.Template.Pattern), at)
		weight += track.Template.Size()
	}
	return perTrack + weight
}

func (s *streams) learnPattern(resource string, at place) {
	parts := strings.Split(resource, manifest.Wildcard)
	learnt := pattern{before: parts[0], after: parts[len(parts)-1], place: at}
	s.patterns.Update(s.skeleton(resource), func(alike []pattern) []pattern {
		alike = slices.DeleteFunc(slices.Clone(alike), func(p pattern) bool { return p.before == learnt.before && p.after == learnt.after })
		alike = slices.Insert(alike[:min(len(alike), maxAlike-1)], 0, learnt)
		// Of v1$Number$ and v10$Number$, the second must be tried first.
		slices.SortStableFunc(alike, func(a, b pattern) int { return cmp.Compare(len(b.before), len(a.before)) })
		return alike
	})
}

// trackAt returns the track of a segment, as the device's own manifest spelled it. It is empty if that is not known.
func (s *streams) trackAt(at place, device string) (manifest.Track, listing) {
	l, _ := s.listings.Get(listingKey{device, at.listing})
	if !at.role.isMedia() || int(at.track) >= len(l.tracks) || at.position < 0 {
		return manifest.Track{}, l
	}
	return l.tracks[at.track], l
}

// streamOf names the stream that starts at a manifest. A query may be a viewer's
// session or may choose the stream, so what the manifest lists stands in for it.
func streamOf(m *manifest.Manifest, resource string, named rules) cachestore.Video {
	name, _, hasQuery := strings.Cut(resource, "?")
	if hasQuery && len(m.Tracks) > 0 {
		first := m.Tracks[0].Playlist
		for segment := range m.Tracks[0].Segments() {
			first = segment.URL
			break
		}
		first = named.resourceOf(first)
		if m.Live { // its first segment moves on
			file, query, _ := strings.Cut(first, "?")
			first = path.Dir(file) + "?" + query
		}
		name += " " + first
	}
	return videoFor(name, titleOf(resource, true))
}

func videoFor(name, title string) cachestore.Video {
	const idLength = 20
	return cachestore.Video{ID: digest(name)[:idLength], Title: title}
}

// readablePath returns the path of a resource as a person would write it, with no token that a rule names.
func readablePath(resource string) string {
	address, _, _ := strings.Cut(resource, "?")
	_, address, _ = strings.Cut(address, "://")
	_, address, _ = strings.Cut(strings.ReplaceAll(address, "/{token}", ""), "/")
	if decoded, err := url.PathUnescape(address); err == nil {
		address = decoded
	}
	return "/" + address
}
