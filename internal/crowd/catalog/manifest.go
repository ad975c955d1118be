package catalog

import (
	"bytes"
	"cmp"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/crowd/protocol"
	"github.com/potluck-cache/potluck/internal/crowd/source"
	"github.com/potluck-cache/potluck/internal/media/manifest"
	"github.com/potluck-cache/potluck/internal/media/mediatype"
)

const (
	maxVariants = 256
	// dashDuration is assumed for every DASH segment. It only spreads the segment's load over time.
	dashDuration = 4 * time.Second
)

var audioCodecs = []string{"mp4a", "ac-3", "ec-3", "ac-4", "opus", "flac"}

// Manifest is one version of an HLS playlist or a DASH manifest. It is not changed once it is parsed.
type Manifest struct {
	protocol.FileInfo
	Text   []byte
	Format manifest.Format
	Live   bool
	// Variants are a master playlist's, the lowest first. Those with only sound are left out.
	Variants     []Variant
	Segments     []Segment
	InitSegments []string
	// TargetDuration is that of the longest segment.
	TargetDuration time.Duration

	parsed        time.Time
	totalDuration time.Duration
	// selfContained says that each segment is a file of its own, which plays with nothing else.
	selfContained bool
}

// Variant is one quality in a master playlist.
type Variant struct {
	Path      string
	Bandwidth int64
	codecs    string // their families, without profiles and levels
}

// Segment is one segment in a manifest.
type Segment struct {
	Path string
	// Ranged says that it is a byte range of its file.
	Ranged bool

	sequence int64
	duration time.Duration
	listed   time.Time // when it first appeared in a live playlist
	rung     *Rung     // in DASH, where the manifest is its own master
}

// Rung is a variant's position on its stream's bitrate ladder, in bits a second.
type Rung struct {
	Bandwidth               int64
	lowest, second, highest int64
	master                  string
}

// IsLowest reports whether the stream has no lower quality.
func (r *Rung) IsLowest() bool { return r.Bandwidth == r.lowest }

// newRung returns nil unless there is more than one quality.
func newRung(bandwidth int64, ladder []int64, master string) *Rung {
	distinct := slices.Compact(slices.Sorted(slices.Values(ladder)))
	if len(distinct) < 2 || distinct[0] <= 0 {
		return nil
	}
	return &Rung{Bandwidth: bandwidth, lowest: distinct[0], second: distinct[1], highest: distinct[len(distinct)-1], master: master}
}

func (m *Manifest) rungOf(v Variant) *Rung {
	var ladder []int64
	for _, other := range m.Variants {
		ladder = append(ladder, other.Bandwidth)
	}
	return newRung(v.Bandwidth, ladder, m.Path)
}

// Resolve returns the path that a URI in the manifest at base means, or "" if it is on another host.
func Resolve(base, uri string) string {
	reference, err := url.Parse(uri)
	if err != nil || reference.Host != "" || reference.Scheme != "" {
		return ""
	}
	return protocol.CleanPath((&url.URL{Path: base}).ResolveReference(reference).Path)
}

// ParseManifest never fails: what it cannot parse is served as it is, and lists no segments.
// Live segments keep their listing times from the previous version, which may be nil.
func ParseManifest(info protocol.FileInfo, text []byte, previous *Manifest, now time.Time) *Manifest {
	m := &Manifest{FileInfo: info, Text: text, parsed: now}
	m.Size = int64(len(text))
	m.Digest = protocol.Digest(text)
	parsed, err := manifest.Parse(text, &url.URL{Path: info.Path}, now)
	if err != nil {
		return m
	}
	m.Format = parsed.Format
	m.Live = parsed.Live
	if m.Format == manifest.DASH {
		m.readDASH(parsed)
		return m
	}
	m.readHLS()
	m.setListingTimes(previous, now)
	return m
}

func (m *Manifest) readHLS() {
	m.selfContained = true
	manifest.EditHLS(m.Text, func(ref *manifest.Reference) {
		path := Resolve(m.Path, ref.URI)
		switch {
		case ref.Tag == manifest.KeyTag || path == "":
			m.selfContained = false
		case ref.Tag == manifest.InitTag:
			m.selfContained = false
			m.InitSegments = append(m.InitSegments, path)
		case ref.Tag == manifest.SegmentTag:
			m.addHLSSegment(path, ref)
		case ref.Tag == manifest.VariantTag && hasVideo(ref) && len(m.Variants) < maxVariants:
			m.Variants = append(m.Variants, Variant{path, ref.Bandwidth(), codecFamilies(ref)})
		}
	})
	slices.SortStableFunc(m.Variants, func(a, b Variant) int { return cmp.Compare(a.Bandwidth, b.Bandwidth) })
}

func (m *Manifest) addHLSSegment(path string, ref *manifest.Reference) {
	extension := mediatype.Extension(path)
	if ref.Ranged || extension == ".m4s" || extension == ".mp4" {
		m.selfContained = false
	}
	m.Segments = append(m.Segments, Segment{Path: path, Ranged: ref.Ranged, sequence: ref.Sequence, duration: ref.Duration})
	m.TargetDuration = max(m.TargetDuration, ref.Duration)
	m.totalDuration += ref.Duration
}

func (m *Manifest) setListingTimes(previous *Manifest, now time.Time) {
	live := m.Live
	times := map[string]time.Time{}
	if previous != nil {
		live = live || previous.Live // the version that ends a stream may add segments too
		for _, s := range previous.Segments {
			times[s.Path] = s.listed
		}
	}
	for i, s := range m.Segments {
		listed, known := times[s.Path]
		if !known && live {
			listed = now
		}
		m.Segments[i].listed = listed
	}
}

func codecFamilies(ref *manifest.Reference) string {
	var families []string
	for codec := range strings.SplitSeq(strings.ToLower(ref.Attributes["CODECS"]), ",") {
		family, _, _ := strings.Cut(strings.TrimSpace(codec), ".")
		families = append(families, family)
	}
	slices.Sort(families)
	return strings.Join(families, ",")
}

func hasVideo(ref *manifest.Reference) bool {
	families := strings.Split(codecFamilies(ref), ",")
	return slices.ContainsFunc(families, func(family string) bool { return !slices.Contains(audioCodecs, family) })
}

func (m *Manifest) readDASH(parsed *manifest.Manifest) {
	ladders := map[string][]int64{}
	for _, track := range parsed.Tracks {
		ladders[track.Group] = append(ladders[track.Group], track.Bandwidth)
	}
	for _, track := range parsed.Tracks {
		var rung *Rung
		if track.Kind == manifest.Video {
			rung = newRung(track.Bandwidth, ladders[track.Group], "")
		}
		for s := range track.Segments() {
			if len(m.Segments) == manifest.MaxEntries {
				return
			}
			segment := Segment{Path: Resolve("/", s.URL), Ranged: s.Range.Len() > 0, duration: dashDuration, rung: rung}
			m.Segments = append(m.Segments, segment)
		}
	}
}

// lowestOnly returns the manifest without its high qualities, or nil if it has none.
func (m *Manifest) lowestOnly() []byte {
	if m.Format == manifest.DASH {
		text, err := manifest.LowestDASH(m.Text)
		element := []byte("Representation")
		if err != nil || bytes.Count(text, element) >= bytes.Count(m.Text, element) {
			return nil
		}
		return text
	}
	if len(m.Variants) == 0 || m.rungOf(m.Variants[0]) == nil {
		return nil
	}
	return manifest.EditHLS(m.Text, func(ref *manifest.Reference) {
		ref.Drop = ref.Tag == manifest.VariantTag && hasVideo(ref) && ref.Bandwidth() > m.Variants[0].Bandwidth
	})
}

// bySequence returns the segment with a media sequence number.
func (m *Manifest) bySequence(sequence int64) (Segment, bool) {
	at, found := slices.BinarySearchFunc(m.Segments, sequence, func(s Segment, n int64) int { return cmp.Compare(s.sequence, n) })
	if !found {
		return Segment{}, false
	}
	return m.Segments[at], true
}

// ttl is how long a surrogate may serve the manifest without asking. A push normally replaces a live one sooner.
func (m *Manifest) ttl() time.Duration {
	switch {
	case !m.Live && m.Format != "":
		return source.DefaultTTL
	case m.TargetDuration > 0:
		return m.TargetDuration * 3 / 2
	}
	return 2 * source.MinTTL
}
