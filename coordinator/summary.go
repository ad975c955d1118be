package coordinator

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"iter"
	"slices"
)

const (
	// maxSummaryBytes holds about 18 runs of an ordinary video.
	maxSummaryBytes = 128
	renditionBytes  = 4
	// maxPosition keeps the distance between two positions from overflowing.
	maxPosition = 1 << 61
	// nearby is how far from a run a position may be and still count as the same download.
	nearby = 32
)

var errBadSummary = fmt.Errorf("a summary is up to %d bytes of runs, in order and apart", maxSummaryBytes)

// Part is a piece of a video: a segment of a track by its sequence number, or a chunk of a file by its index.
type Part struct {
	Rendition string
	Position  int64
}

// hashedPart is a Part as coordinators see it.
type hashedPart struct {
	Rendition uint32 `json:"rendition"`
	Position  int64  `json:"position"`
}

// hashed salts the rendition with the video, so that a common name does not show in every video that has it.
func (p Part) hashed(video Key) hashedPart {
	sum := sha256.Sum256(append(video[:], p.Rendition...))
	return hashedPart{binary.BigEndian.Uint32(sum[:]), min(max(p.Position, -maxPosition), maxPosition)}
}

// run is the positions from first to last of one rendition.
type run struct {
	rendition   uint32
	first, last int64
}

func (r run) valid() bool {
	return -maxPosition <= r.first && r.first <= r.last && r.last <= maxPosition
}

// Summary says which parts of a video a member may hold. It is small, and errs only by including too much.
// The zero Summary is unknown: it rules nothing out, whatever is added to it.
type Summary struct{ packed string }

// SummaryOf returns the summary of one part.
func SummaryOf(videoID string, part Part) Summary {
	video, _ := keyOfVideo(videoID)
	at := part.hashed(video)
	return Summary{string(pack([]run{{at.Rendition, at.Position, at.Position}}))}
}

// Known reports whether the summary rules anything out.
func (s Summary) Known() bool { return s.packed != "" }

// Union returns a summary that includes both. To stay small it joins the nearest runs, and at worst is unknown.
func (s Summary) Union(other Summary) Summary {
	if !s.Known() || !other.Known() {
		return Summary{}
	}
	runs := coalesce(append(s.runs(), other.runs()...))
	for {
		if packed := pack(runs); len(packed) <= maxSummaryBytes {
			return Summary{string(packed)}
		}
		i := narrowestGap(runs)
		if i == 0 {
			return Summary{}
		}
		runs[i-1].last = runs[i].last
		runs = slices.Delete(runs, i, i+1)
	}
}

func (s Summary) runs() []run { return slices.Collect(unpack([]byte(s.packed))) }

// continues reports whether s has only grown at or near the runs of an earlier summary.
func (s Summary) continues(earlier Summary) bool {
	before := earlier.runs()
	for r := range unpack([]byte(s.packed)) {
		isNear := func(b run) bool {
			return b.rendition == r.rendition && r.first <= b.last+nearby && b.first <= r.last+nearby
		}
		if !slices.ContainsFunc(before, isNear) {
			return false
		}
	}
	return s.Known()
}

// MarshalText writes the summary as unpadded base64url, which is empty if it is unknown.
func (s Summary) MarshalText() ([]byte, error) {
	return base64.RawURLEncoding.AppendEncode(nil, []byte(s.packed)), nil
}

// UnmarshalText reads the form that MarshalText writes.
func (s *Summary) UnmarshalText(text []byte) error {
	if len(text) > base64.RawURLEncoding.EncodedLen(maxSummaryBytes) {
		return errBadSummary
	}
	packed, err := base64.RawURLEncoding.AppendDecode(make([]byte, 0, maxSummaryBytes), text)
	if err != nil {
		return errBadSummary
	}
	var previous run
	for rest := packed; len(rest) > 0; {
		r, size := firstRun(rest)
		if size == 0 || len(rest) < len(packed) && (compareRuns(previous, r) >= 0 || previous.touches(r)) {
			return errBadSummary
		}
		previous, rest = r, rest[size:]
	}
	s.packed = string(packed)
	return nil
}

func compareRuns(a, b run) int {
	return cmp.Or(cmp.Compare(a.rendition, b.rendition), cmp.Compare(a.first, b.first))
}

// touches reports whether a later run overlaps r or follows it with no gap.
func (r run) touches(later run) bool {
	return r.rendition == later.rendition && later.first <= r.last+1
}

// coalesce sorts runs, and joins those that touch.
func coalesce(runs []run) []run {
	slices.SortFunc(runs, compareRuns)
	joined := runs[:0]
	for _, r := range runs {
		if n := len(joined); n > 0 && joined[n-1].touches(r) {
			joined[n-1].last = max(joined[n-1].last, r.last)
		} else {
			joined = append(joined, r)
		}
	}
	return joined
}

// narrowestGap returns the index of the run that is closest to the one before it, or 0 if no rendition has two.
func narrowestGap(runs []run) (index int) {
	gap := func(i int) int64 { return runs[i].first - runs[i-1].last }
	for i := 1; i < len(runs); i++ {
		if runs[i].rendition == runs[i-1].rendition && (index == 0 || gap(i) < gap(index)) {
			index = i
		}
	}
	return index
}

func pack(runs []run) []byte {
	packed := make([]byte, 0, maxSummaryBytes)
	for _, r := range runs {
		packed = binary.BigEndian.AppendUint32(packed, r.rendition)
		packed = binary.AppendVarint(packed, r.first)
		packed = binary.AppendUvarint(packed, uint64(r.last-r.first))
	}
	return packed
}

// firstRun returns a size of 0 if packed does not start with a run.
func firstRun(packed []byte) (r run, size int) {
	if len(packed) < renditionBytes {
		return run{}, 0
	}
	first, firstBytes := binary.Varint(packed[renditionBytes:])
	if firstBytes <= 0 {
		return run{}, 0
	}
	length, lengthBytes := binary.Uvarint(packed[renditionBytes+firstBytes:])
	r = run{binary.BigEndian.Uint32(packed), first, first + int64(length)}
	if lengthBytes <= 0 || !r.valid() {
		return run{}, 0
	}
	return r, renditionBytes + firstBytes + lengthBytes
}

func unpack(packed []byte) iter.Seq[run] {
	return func(yield func(run) bool) {
		for rest := packed; ; {
			r, size := firstRun(rest)
			if size == 0 || !yield(r) {
				return
			}
			rest = rest[size:]
		}
	}
}

// through returns the last position of the run that has a part.
func through(packed []byte, part hashedPart) (last int64, has bool) {
	for r := range unpack(packed) {
		if r.rendition == part.Rendition && r.first <= part.Position && part.Position <= r.last {
			return r.last, true
		}
	}
	return 0, false
}

// toggleSummary adds a video's summary to the digest of a member's summaries, or takes it out again. Unknown ones do not count.
func (k *Key) toggleSummary(video Key, packed []byte) {
	if len(packed) > 0 {
		input := append(make([]byte, 0, len(video)+maxSummaryBytes), video[:]...)
		sum := sha256.Sum256(append(input, packed...))
		k.toggle(Key(sum[:len(k)]))
	}
}
