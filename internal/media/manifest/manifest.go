// Package manifest reads HLS playlists and DASH MPDs: which tracks a stream has,
// where their segments are, and whether it is live. It is as lenient as players
// are, since a cache must understand whatever they play.
package manifest

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"math"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/base/textfile"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// The limits of one manifest.
const (
	MaxBytes = 16 << 20
	// MaxEntries counts URLs and timeline entries. A template yields no more segments than this either.
	MaxEntries = 100_000
	// maxURLBytes is for all URLs together, since a long base or variable is repeated in each.
	maxURLBytes  = 32 << 20
	maxURLLength = 16 << 10
	// sniffBytes is how far comments may push the first tag.
	sniffBytes = 8 << 10
)

// ErrNotManifest means that the text is neither HLS nor DASH.
var ErrNotManifest = errors.New("it is neither an HLS playlist nor a DASH manifest")

// Format is HLS or DASH.
type Format string

// The formats.
const (
	HLS  Format = "HLS"
	DASH Format = "DASH"
)

// Kind says what a track carries.
type Kind string

// The kinds. Video includes video with sound, and a track that does not say.
const (
	Video Kind = "video"
	Audio Kind = "audio"
	// Trick is key frames or thumbnails, for seeking.
	Trick Kind = "trick"
	Text  Kind = "text"
)

// Manifest is one playlist or MPD. Every URL in it is absolute.
type Manifest struct {
	Format Format
	// Live says that segments are still being added.
	Live bool
	// Refresh is how often a live manifest changes, and Window how far back it reaches. Zero is unknown.
	Refresh, Window time.Duration
	Position        Position
	Tracks          []Track
	// Keys are where players get decryption keys.
	Keys []string
}

// Position is how far a broadcast has come.
type Position struct {
	// First and Next are the HLS sequence numbers of the first segment and of the one after the last.
	First, Next int64
	// Start is DASH's availabilityStartTime.
	Start time.Time
}

// Restarts reports whether a position cannot follow an earlier one in the same broadcast.
func (p Position) Restarts(earlier Position) bool {
	return p.First < earlier.First || p.Next < earlier.Next || !p.Start.Equal(earlier.Start)
}

// Track is an HLS variant or rendition, an HLS media playlist, or a DASH representation in one period.
type Track struct {
	Kind              Kind
	Bandwidth, Height int64
	// Group is shared by tracks among which a player picks one. AudioGroup is the group that goes with an HLS variant.
	Group, AudioGroup string
	Default           bool
	// Name is an HLS rendition's NAME, or a DASH representation's id.
	Name string
	// Playlist is set if the segments are listed in another manifest.
	Playlist string
	// Init holds initialisation and index segments. Parts holds the pieces of a low-latency stream, hinted ones too.
	Init, Parts []Segment
	// The media segments are Listed, or made by Template.
	Listed   []Segment
	Template *Template

	slots []Slot // of Listed, as far as the manifest says
	// sequences numbers Listed likewise, and partSequences the segments that Parts belong to.
	sequences, partSequences []int64
}

// Segment is a file or, if Range is not empty, a part of one.
type Segment struct {
	URL   string
	Range byterange.Span
}

// Slot is when a segment plays. Its Duration is zero if the manifest does not say.
type Slot struct {
	Start, Duration time.Duration
	// Init is the place in Track.Init of the segment that it is decoded with, if there are any.
	Init int
}

// Sequence returns the number of Listed[i], which stays the same while a live manifest moves on.
func (t Track) Sequence(i int) int64 {
	if i < len(t.sequences) {
		return t.sequences[i]
	}
	return int64(i)
}

// PartSequence returns the number of the segment that Parts[i] belongs to.
func (t Track) PartSequence(i int) int64 { return t.partSequences[i] }

// Segments yields the media segments in order.
func (t Track) Segments() iter.Seq[Segment] {
	return func(yield func(Segment) bool) {
		t.From(0)(func(segment Segment, _ Slot) bool { return yield(segment) })
	}
}

// From yields the media segments from a position on: an index into Listed, or what a Template's first Wildcard stands for.
func (t Track) From(position int64) iter.Seq2[Segment, Slot] {
	if t.Template != nil {
		return t.Template.from(position)
	}
	return func(yield func(Segment, Slot) bool) {
		for i := max(position, 0); i < int64(len(t.Listed)); i++ {
			var slot Slot
			if i < int64(len(t.slots)) {
				slot = t.slots[i]
			}
			if !yield(t.Listed[i], slot) {
				return
			}
		}
	}
}

// Parse reads a manifest that came from base. The segments of a live template are those available at now.
func Parse(body []byte, base *url.URL, now time.Time) (*Manifest, error) {
	format := Sniff(body)
	switch {
	case format == "":
		return nil, ErrNotManifest
	case len(body) > MaxBytes:
		return nil, fmt.Errorf("it is larger than %d bytes", MaxBytes)
	case format == HLS:
		return parseHLS(string(textfile.Lenient(body)), base)
	}
	return parseDASH(textfile.Lenient(body), base, now)
}

// Sniff returns the format that the start of a body shows, or "".
func Sniff(body []byte) Format {
	start := bytes.ToUpper(bytes.TrimSpace(textfile.Lenient(body[:min(len(body), sniffBytes)])))
	switch {
	case bytes.HasPrefix(start, []byte("#")) && bytes.Contains(start, []byte("#EXTM3U")):
		return HLS
	case bytes.HasPrefix(start, []byte("<")) && (bytes.Contains(start, []byte("<MPD")) || bytes.Contains(start, []byte(":MPD "))):
		return DASH
	}
	return ""
}

// parseBudget keeps a parse within the limits. Its first error sticks.
type parseBudget struct {
	entries, urlBytes int
	err               error
}

func (r *parseBudget) fail(format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf(format, args...)
	}
}

func (r *parseBudget) spend(entries, urlBytes int) {
	r.entries, r.urlBytes = r.entries+entries, r.urlBytes+urlBytes
	if r.entries > MaxEntries || r.urlBytes > maxURLBytes {
		r.fail("it has more than %d entries or %d bytes of URLs", MaxEntries, maxURLBytes)
	}
}

// resolve never repeats the reference in an error, since it may be signed.
func (r *parseBudget) resolve(base *url.URL, reference string) *url.URL {
	if r.err != nil {
		return base
	}
	target, err := base.Parse(strings.TrimSpace(reference))
	if err != nil || len(reference) > maxURLLength {
		r.fail("a URL is malformed or longer than %d bytes", maxURLLength)
		return base
	}
	target.Fragment, target.RawFragment = "", ""
	r.spend(1, len(target.Scheme)+len(target.Opaque)+len(target.User.String())+len(target.Host)+len(target.EscapedPath())+len(target.RawQuery))
	return target
}

// parseCount reads a count that may be written as 2000000.0. Anything else, or anything negative, is zero.
func parseCount(text string) int64 {
	if n, err := strconv.ParseInt(strings.TrimSpace(text), 10, 62); err == nil {
		return max(n, 0)
	}
	return int64(parseDecimal(text))
}

func parseDecimal(text string) float64 {
	if n, err := strconv.ParseFloat(strings.TrimSpace(text), 64); err == nil && n > 0 && n < 1<<61 {
		return n
	}
	return 0
}

// seconds stops at a century, so that sums cannot overflow.
func seconds(n float64) time.Duration {
	return time.Duration(math.Round(min(n, 100*365*86400) * float64(time.Second)))
}
