package sabr

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/potluck-cache/potluck/internal/base/clock"
	"github.com/potluck-cache/potluck/internal/media/mediaindex"
	"github.com/potluck-cache/potluck/internal/sites/youtube/ump"
)

const (
	recordingFormat = 1
	// A recording stops growing at maxEvents, which is about an hour, or at maxRecordedBytes of messages.
	maxEvents        = 20_000
	maxRecordedBytes = 8 << 20
)

// Recording is all that a Session heard and decided. It names the video, and holds no media, URL, cookie or token.
type Recording struct {
	Format    int       `json:"format"`
	VideoID   string    `json:"video"`
	Formats   []Format  `json:"formats"`
	Readahead Readahead `json:"readahead,omitzero"`
	Events    []Event   `json:"events"`
}

// Event is one call on a Session.
type Event struct {
	Kind   string `json:"kind"`
	Micros int64  `json:"us"`
	// Request and Answer count from 1. A request that could not be read is 0.
	Request int `json:"request,omitempty"`
	Answer  int `json:"answer,omitempty"`

	URL      string            `json:"url,omitempty"`
	Part     ump.Type          `json:"part,omitempty"`
	Size     int               `json:"size,omitempty"`
	Message  []byte            `json:"message,omitempty"`
	Reason   Reason            `json:"reason,omitempty"`
	Segments []string          `json:"segments,omitempty"`
	Format   *FormatID         `json:"format,omitempty"`
	Index    *mediaindex.Index `json:"index,omitempty"`
	Whole    bool              `json:"whole,omitempty"`
	Aborted  bool              `json:"aborted,omitempty"`
	Report   *Report           `json:"report,omitempty"`
	Garbled  bool              `json:"garbled,omitempty"`
}

const (
	requestEvent  = "request"
	forwardEvent  = "forward"
	sentEvent     = "sent"
	partEvent     = "part"
	indexEvent    = "index"
	endEvent      = "end"
	tickEvent     = "tick"
	reportEvent   = "report"
	reloadedEvent = "reloaded"
	fellBackEvent = "abandoned"
	// complainedEvent is how older recordings have a report of a format error.
	complainedEvent = "complained"
)

// layout lists the fields of bytes that are safe to record: text where the value is nil, else a message.
// Every other such field is replaced by a label, equal for equal values.
type layout map[protowire.Number]layout

var (
	numbersOnly   = layout{}
	formatLayout  = layout{3: nil}
	requestLayout = layout{
		requestState: {stateAudioTrack: nil}, requestBuffered: {rangeFormat: formatLayout, rangeTicks: numbersOnly},
		requestInitialised: formatLayout, requestAudioFormats: formatLayout, requestVideoFormats: formatLayout,
		requestContext: {1: {17: nil}}, // the player's kind and version
	}
	partLayouts = map[ump.Type]layout{
		ump.MediaHeader:      {headerVideo: nil, headerXTags: nil, headerFormat: formatLayout, headerTicks: numbersOnly},
		ump.NextRequest:      {policyVideo: nil},
		ump.FormatMetadata:   {1: nil, 2: formatLayout, 5: nil, 6: numbersOnly, 7: numbersOnly},
		ump.StartPolicy:      {1: numbersOnly, 2: numbersOnly},
		ump.ProtectionStatus: numbersOnly,
		ump.Error:            {1: nil},
	}
)

// recorder does nothing when it is nil.
type recorder struct {
	Recording
	started           time.Time
	labels            map[[sha256.Size]byte]string
	requests, answers int
	bytes             int
}

// Record starts a recording. It must come before the first request.
func (s *Session) Record(now time.Time) {
	s.recorder = &recorder{
		Recording: Recording{Format: recordingFormat, VideoID: s.videoID, Formats: s.formats, Readahead: s.readahead},
		started:   now, labels: map[[sha256.Size]byte]string{},
	}
}

// EndRecording returns what was recorded.
func (s *Session) EndRecording() Recording {
	defer func() { s.recorder = nil }()
	return s.recorder.Recording
}

func (c *recorder) open() bool {
	return c != nil && len(c.Events) < maxEvents && c.bytes < maxRecordedBytes
}

func (c *recorder) add(e Event, now time.Time) {
	if c.open() {
		e.Micros = clock.Between(c.started, now).Microseconds()
		c.Events = append(c.Events, e)
		c.bytes += len(e.Message)
	}
}

func (c *recorder) request(r *Request, plan *Plan, why Reason, now time.Time) {
	if !c.open() {
		return
	}
	e := Event{Kind: requestEvent, Reason: why, Segments: plan.names()}
	if r != nil {
		c.requests++
		r.number = c.requests
		e.Request = r.number
		e.URL = c.label([]byte(r.url))
		e.Message = c.scrub(r.fields, requestLayout).Encode()
	}
	c.add(e, now)
}

func (c *recorder) forward(r *Request, a *Response, why Reason, now time.Time) {
	if !c.open() {
		return
	}
	c.answers++
	a.number = c.answers
	e := Event{Kind: forwardEvent, Answer: a.number, Reason: why}
	if r != nil {
		e.Request = r.number
	}
	c.add(e, now)
}

func (c *recorder) part(a *Response, kind ump.Type, payload []byte, now time.Time) {
	if !c.open() {
		return
	}
	e := Event{Kind: partEvent, Answer: a.number, Part: kind, Size: len(payload)}
	if safe, known := partLayouts[kind]; known {
		m, _ := Parse(payload) // the end event tells of a garbled part
		e.Message = c.scrub(m, safe).Encode()
	}
	c.add(e, now)
}

func (c *recorder) scrub(m Message, safe layout) (scrubbed Message) {
	for _, f := range m {
		inner, listed := safe[f.Number]
		switch {
		case f.Type == protowire.StartGroupType:
			continue
		case f.Type != protowire.BytesType, listed && inner == nil:
		case listed:
			child, _ := Parse(f.payload())
			f = Nested(f.Number, c.scrub(child, inner)...)
		default:
			f = Bytes(f.Number, c.label(f.payload()))
		}
		scrubbed = append(scrubbed, f)
	}
	return scrubbed
}

func (c *recorder) label(secret []byte) string {
	sum := sha256.Sum256(secret)
	if c.labels[sum] == "" {
		c.labels[sum] = fmt.Sprintf("#%d", len(c.labels)+1)
	}
	return c.labels[sum]
}

func (p Piece) name() string { return fmt.Sprintf("%d/%d", p.Format.Itag, p.Place+1) }

func names(pieces []Piece) (list []string) {
	for _, piece := range pieces {
		list = append(list, piece.name())
	}
	return list
}

func (p *Plan) names() []string {
	if p == nil {
		return nil
	}
	return names(slices.Concat(p.Steps...))
}
