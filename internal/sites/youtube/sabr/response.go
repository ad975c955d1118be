package sabr

import (
	"slices"
	"time"

	"github.com/potluck-cache/potluck/internal/sites/youtube/ump"
)

// Fields of NextRequestPolicy.
const (
	policyAudioTarget = 1
	policyVideoTarget = 2
	policyBackoff     = 4
	policyVideo       = 8
)

const (
	statusAttested = 1
	// maxControlPart bounds what a playback keeps of an answer. Real ones take about 100 bytes.
	maxControlPart = 16 << 10
	// maxHeaders is as many as players can tell apart.
	maxHeaders = 256
	// mediaPartSize is one that YouTube itself uses.
	mediaPartSize = 64 << 10
)

// Response gathers what one of YouTube's answers says, part by part.
type Response struct {
	videoID string
	formats []Format
	number  int // in a recording

	// What the request said.
	view     view
	buffered int64 // milliseconds
	// forView: it was forwarded only because the view had changed.
	forView bool

	headers      []Header
	status       []byte
	startPolicy  []byte
	policy       Message
	backoffUntil time.Time
	closed       Reason // why the cache must not speak for YouTube after this answer
	stopped      Reason // why nothing of this playback may be kept from here on
}

// NewResponse returns a Response for a video with the given formats.
func NewResponse(videoID string, formats []Format) *Response {
	return &Response{videoID: videoID, formats: formats}
}

func formatOf(formats []Format, id FormatID) (Format, bool) {
	i := slices.IndexFunc(formats, func(f Format) bool { return f.FormatID == id })
	if i < 0 {
		return Format{}, false
	}
	return formats[i], true
}

// Part takes in any part but media. It returns a header whose bytes may be kept, if the part is one.
func (a *Response) Part(kind ump.Type, payload []byte, now time.Time) (keep Header, ok bool) {
	switch kind {
	case ump.MediaHeader:
		return a.header(payload)
	case ump.ProtectionStatus:
		a.status = slices.Clone(payload)
		if a.control(payload).Int(1) != statusAttested {
			a.closed = NotAttested
		}
	case ump.StartPolicy:
		a.startPolicy = a.control(payload).Encode()
	case ump.NextRequest:
		a.policy = a.control(payload)
		a.backoffUntil = now.Add(a.backoff())
		a.checkVideo(a.policy.Text(policyVideo))
	case ump.FormatMetadata:
		a.checkVideo(a.control(payload).Text(1))
	case ump.Error, ump.Reload, ump.ContextUpdate, ump.ContextPolicy, ump.Redirect, ump.Seek:
		a.closed = Interrupted
	case ump.LiveMetadata, ump.AdCuePoints, ump.TimelineData, ump.OnesieHeader, ump.OnesieData, ump.EncryptedMedia:
		a.stopped = Foreign
	}
	return Header{}, false
}

func (a *Response) control(payload []byte) Message {
	m, err := Parse(slices.Clone(payload))
	if err != nil || len(payload) > maxControlPart {
		a.Garbled()
		return nil
	}
	return m
}

func (a *Response) checkVideo(id string) {
	if id != "" && id != a.videoID {
		a.stopped = Foreign
	}
}

func (a *Response) header(payload []byte) (Header, bool) {
	h, err := ReadHeader(payload)
	format, known := formatOf(a.formats, h.Format)
	switch {
	case err != nil || len(payload) > maxControlPart || len(a.headers) == maxHeaders:
		a.Garbled()
	case h.foreign(a.videoID):
		a.stopped = Foreign
	case !known || !h.slices(format.Length):
		a.closed = UnknownMedia
	case a.stopped == "":
		a.headers = append(a.headers, h)
		return h, true
	}
	return Header{}, false
}

// Garbled records that the answer broke the framing.
func (a *Response) Garbled() { a.stopped = Garbled }

// Stopped reports whether the answer has shown that none of its bytes may be kept from here on.
func (a *Response) Stopped() bool { return a.stopped != "" }

// RangeModel is YouTube's answer to one UMP range request, as a pattern for other ranges of the same URL.
type RangeModel struct {
	status []byte
	header Message
}

// AsRange returns a model if the answer was the bytes asked for and nothing
// that Potluck would have to invent or withhold for another range.
func (a *Response) AsRange(format FormatID, offset, size int64, now time.Time) (*RangeModel, bool) {
	if a.closed != "" || a.stopped != "" || a.backoffUntil.After(now) || len(a.headers) != 1 {
		return nil, false
	}
	h := a.headers[0]
	isSegment := h.IsInit || h.fields.Has(headerSequence, headerStart, headerDuration, headerTicks)
	if h.Format != format || h.Offset != offset || h.Size != size || isSegment {
		return nil, false
	}
	return &RangeModel{a.status, h.fields}, true
}

// Parts returns the answer for the bytes at offset, one part to a slice.
func (m *RangeModel) Parts(offset int64, data []byte) (parts [][]byte) {
	if m.status != nil {
		parts = append(parts, ump.Append(nil, ump.ProtectionStatus, m.status))
	}
	return appendMedia(parts, 0, m.header.With(Int(headerOffset, offset), Int(headerSize, int64(len(data)))), data)
}

func appendMedia(parts [][]byte, id byte, header Message, data []byte) [][]byte {
	parts = append(parts, ump.Append(nil, ump.MediaHeader, header.With(Int(headerID, int64(id))).Encode()))
	for piece := range slices.Chunk(data, mediaPartSize) {
		parts = append(parts, ump.Append(nil, ump.Media, []byte{id}, piece))
	}
	return append(parts, ump.Append(nil, ump.MediaEnd, []byte{id}))
}
