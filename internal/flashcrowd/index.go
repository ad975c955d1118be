package flashcrowd

import (
	"bytes"
	"cmp"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/media/manifest"
)

const (
	maxVariants = 256
	// dashPlays stands for the length of a DASH segment, which only spreads its load.
	dashPlays = 4 * time.Second
)

// index is one version of a manifest. It is not changed once it is read.
type index struct {
	content
	text   []byte
	read   time.Time
	format manifest.Format

	// A master playlist has variants, the lowest first. Those with only sound are left out.
	variants []variant

	segments []segment
	init     []string
	live     bool
	// plain says that each segment is a file of its own, which plays with nothing else.
	plain  bool
	target time.Duration // the longest segment
	window time.Duration
}

type variant struct {
	path      string
	bandwidth int64
	codecs    string // their families, without profiles and levels
}

type segment struct {
	path     string
	sequence int64
	plays    time.Duration
	ranged   bool
	born     time.Time
	rung     *rung // in DASH, where the manifest is its own master
}

// rung is a variant's place among the qualities of its stream, in bits a second.
type rung struct {
	own, lowest, second, top int64
	master                   string
}

// rungOf returns nil unless there is more than one quality.
func rungOf(own int64, all []int64, master string) *rung {
	distinct := slices.Compact(slices.Sorted(slices.Values(all)))
	if len(distinct) < 2 || distinct[0] <= 0 {
		return nil
	}
	return &rung{own, distinct[0], distinct[1], distinct[len(distinct)-1], master}
}

func (ix *index) rungOf(v variant) *rung {
	var all []int64
	for _, other := range ix.variants {
		all = append(all, other.bandwidth)
	}
	return rungOf(v.bandwidth, all, ix.Path)
}

// resolve returns the path that a URI in a manifest means, or "" if it is on another host.
func resolve(from, uri string) string {
	reference, err := url.Parse(uri)
	if err != nil || reference.Host != "" || reference.Scheme != "" {
		return ""
	}
	return cleanPath((&url.URL{Path: from}).ResolveReference(reference).Path)
}

// readIndex never fails: what it cannot read is served as it is, and names no segments. Live ones keep their births from previous.
func readIndex(of content, text []byte, previous *index, now time.Time) *index {
	ix := &index{content: of, text: text, read: now}
	ix.Size, ix.Digest = int64(len(text)), digestOf(text)
	parsed, err := manifest.Parse(text, &url.URL{Path: of.Path}, now)
	if err != nil {
		return ix
	}
	ix.format, ix.live = parsed.Format, parsed.Live
	if ix.format == manifest.DASH {
		ix.readDASH(parsed)
		return ix
	}
	ix.readHLS()
	births := map[string]time.Time{}
	if previous != nil {
		for _, s := range previous.segments {
			births[s.path] = s.born
		}
	}
	for i, s := range ix.segments {
		born, listed := births[s.path]
		if !listed && (ix.live || previous != nil && previous.live) {
			born = now
		}
		ix.segments[i].born, ix.target, ix.window = born, max(ix.target, s.plays), ix.window+s.plays
	}
	return ix
}

func (ix *index) readHLS() {
	ix.plain = true
	manifest.EditHLS(ix.text, func(ref *manifest.Reference) {
		switch path := resolve(ix.Path, ref.URI); {
		case ref.Tag == manifest.KeyTag || path == "":
			ix.plain = false
		case ref.Tag == manifest.InitTag:
			ix.plain, ix.init = false, append(ix.init, path)
		case ref.Tag == manifest.SegmentTag:
			ix.plain = ix.plain && !ref.Ranged && extension(path) != ".m4s" && extension(path) != ".mp4"
			ix.segments = append(ix.segments, segment{path: path, sequence: ref.Sequence, plays: ref.Duration, ranged: ref.Ranged})
		case ref.Tag == manifest.VariantTag && hasPicture(ref) && len(ix.variants) < maxVariants:
			ix.variants = append(ix.variants, variant{path, ref.Bandwidth(), codecFamilies(ref)})
		}
	})
	slices.SortStableFunc(ix.variants, func(a, b variant) int { return cmp.Compare(a.bandwidth, b.bandwidth) })
}

func codecFamilies(ref *manifest.Reference) string {
	var families []string
	for codec := range strings.SplitSeq(strings.ToLower(ref.Attributes["CODECS"]), ",") {
		family, _, _ := strings.Cut(strings.TrimSpace(codec), ".")
		families = append(families, family)
	}
	return strings.Join(slices.Sorted(slices.Values(families)), ",")
}

func hasPicture(ref *manifest.Reference) bool {
	return slices.ContainsFunc(strings.Split(codecFamilies(ref), ","), func(family string) bool {
		return !slices.Contains([]string{"mp4a", "ac-3", "ec-3", "ac-4", "opus", "flac"}, family)
	})
}

func (ix *index) readDASH(parsed *manifest.Manifest) {
	groups := map[string][]int64{}
	for _, track := range parsed.Tracks {
		groups[track.Group] = append(groups[track.Group], track.Bandwidth)
	}
	for _, track := range parsed.Tracks {
		var place *rung
		if track.Kind == manifest.Video {
			place = rungOf(track.Bandwidth, groups[track.Group], "")
		}
		for s := range track.Segments() {
			if len(ix.segments) == manifest.MaxEntries {
				return
			}
			ix.segments = append(ix.segments, segment{path: resolve("/", s.URL), plays: dashPlays, ranged: s.Range.Len() > 0, rung: place})
		}
	}
}

// lowestOnly returns the manifest without its high qualities, or nil if it has none.
func (ix *index) lowestOnly() []byte {
	if ix.format == manifest.DASH {
		if text, err := manifest.LowestDASH(ix.text); err == nil && bytes.Count(text, []byte("Representation")) < bytes.Count(ix.text, []byte("Representation")) {
			return text
		}
		return nil
	}
	if len(ix.variants) == 0 || ix.rungOf(ix.variants[0]) == nil {
		return nil
	}
	return manifest.EditHLS(ix.text, func(ref *manifest.Reference) {
		ref.Drop = ref.Tag == manifest.VariantTag && hasPicture(ref) && ref.Bandwidth() > ix.variants[0].bandwidth
	})
}

// numbered returns the segment with a media sequence number.
func (ix *index) numbered(sequence int64) (segment, bool) {
	at, found := slices.BinarySearchFunc(ix.segments, sequence, func(s segment, n int64) int { return cmp.Compare(s.sequence, n) })
	if !found {
		return segment{}, false
	}
	return ix.segments[at], true
}

// life is how long a surrogate may serve the index unasked. A live one is normally replaced by a push before that.
func (ix *index) life() time.Duration {
	switch {
	case !ix.live && ix.format != "":
		return otherLife
	case ix.target > 0:
		return ix.target * 3 / 2
	}
	return 2 * briefLife
}
