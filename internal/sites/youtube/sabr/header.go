package sabr

import (
	"slices"

	"github.com/potluck-cache/potluck/internal/media/mediaindex"
)

// Fields of MediaHeader.
const (
	headerID          = 1
	headerVideo       = 2
	headerItag        = 3
	headerLMT         = 4
	headerXTags       = 5
	headerOffset      = 6
	headerCompression = 7
	headerIsInit      = 8
	headerSequence    = 9
	headerByteRate    = 10
	headerStart       = 11
	headerDuration    = 12
	headerFormat      = 13
	headerSize        = 14
	headerTicks       = 15
	headerResume      = 17
	headerKeyRotation = 21
	headerClip        = 1000
)

// timeSlack is how far, in milliseconds, a header's times may be from the index's.
// Files differ in whether the last frame and the encoder's delay count.
const timeSlack = 250

// Header announces a run of one format's bytes within an answer.
type Header struct {
	ID           int64
	Format       FormatID
	Offset, Size int64
	IsInit       bool
	// Sequence counts from 1, and is 0 outside SABR.
	Sequence int64

	fields Message
}

// ReadHeader reads a MediaHeader part. The result does not refer to payload.
func ReadHeader(payload []byte) (Header, error) {
	m, err := Parse(slices.Clone(payload))
	nested, nestedErr := m.Child(headerFormat)
	if err != nil || nestedErr != nil {
		return Header{}, errMalformed
	}
	h := Header{
		ID: m.Int(headerID), Offset: m.Int(headerOffset), Size: m.Int(headerSize),
		IsInit: m.Int(headerIsInit) != 0, Sequence: m.Int(headerSequence),
		Format: FormatID{Itag: uint64(m.Int(headerItag)), LMT: uint64(m.Int(headerLMT)), XTags: XTagsFromWire(m.Text(headerXTags))}, fields: m,
	}
	if m.Has(headerFormat) && formatIn(nested) != h.Format {
		h.Format = FormatID{} // players would disagree on what it is
	}
	return h, nil
}

// foreign reports bytes of an ad or of another video.
func (h Header) foreign(videoID string) bool {
	return h.fields.Has(headerClip) || h.fields.Has(headerVideo) && h.fields.Text(headerVideo) != videoID
}

// slices reports whether the bytes are a plain slice of a file of the given length.
func (h Header) slices(length int64) bool {
	placed := h.fields.Has(headerOffset) || h.Sequence == 0
	return placed && h.fields.Int(headerCompression) == 0 && !h.fields.Has(headerResume, headerKeyRotation) &&
		h.Offset >= 0 && h.Size > 0 && h.Size <= length-h.Offset
}

// agrees reports whether the header is the one that Potluck would derive from the index.
func (h Header) agrees(index *mediaindex.Index) bool {
	if h.Sequence < 1 || h.Sequence > int64(len(index.Segments)) {
		return false
	}
	start := millis(h.fields, headerStart)
	duration := millis(h.fields, headerDuration)
	if ticks, _ := h.fields.Child(headerTicks); len(ticks) > 0 {
		start, duration = timeRangeIn(ticks)
	}
	near := func(a, b int64) bool { return max(a-b, b-a) <= timeSlack }
	s := index.Segments[h.Sequence-1]
	return s.Offset == h.Offset && s.Size == h.Size && near(start, index.Millis(s.Start)) && near(duration, index.Millis(s.Duration))
}

// forSegment returns the header of another segment of the same format. Fields that Potluck does not know stay as YouTube sent them.
func (h Header) forSegment(index *mediaindex.Index, place int) Message {
	s := index.Segments[place]
	m := h.fields.With(
		Int(headerOffset, s.Offset), Int(headerSize, s.Size), Int(headerSequence, int64(place)+1),
		Int(headerStart, index.Millis(s.Start)), Int(headerDuration, index.Millis(s.Duration)),
		Nested(headerTicks, Int(1, s.Start), Int(2, s.Duration), Int(3, index.Timescale)))
	if m.Has(headerByteRate) {
		m = m.With(Int(headerByteRate, s.Size*1000/index.Millis(s.Duration)))
	}
	if !m.Has(headerFormat) {
		m = m.With(Nested(headerFormat, Int(1, m.Int(headerItag)), Int(2, m.Int(headerLMT)), Bytes(3, m.Text(headerXTags))))
	}
	return m
}
