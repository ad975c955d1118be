package sabr

import (
	"crypto/sha256"
	"errors"
	"slices"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
)

// MaxRequest bounds a request's body. Real ones take a few kB.
const MaxRequest = 1 << 20

// Fields of VideoPlaybackAbrRequest.
const (
	requestState           = 1
	requestInitialised     = 2
	requestBuffered        = 3
	requestConfig          = 5
	requestPartialSegment  = 6
	requestAudioFormats    = 16
	requestVideoFormats    = 17
	requestCaptions        = 18
	requestContext         = 19
	requestAdState         = 21
	requestStitchedAdState = 24
	requestClipState       = 1000
)

// Fields of ClientAbrState.
const (
	stateSincePick      = 13
	statePickedHeight   = 16
	stateViewportWidth  = 18
	stateViewportHeight = 19
	stateStickyHeight   = 21
	statePlayhead       = 28
	stateSinceSeek      = 29
	stateVisibility     = 34
	stateTracks         = 40
	stateDRC            = 46
	stateAudioTrack     = 69
	stateVoiceBoost     = 76
)

// Fields of StreamerContext.
const (
	contextToken    = 2
	contextCookie   = 3
	contextSent     = 5
	contextHeldBack = 6
)

// Fields of BufferedRange.
const (
	rangeFormat   = 1
	rangeStart    = 2
	rangeDuration = 3
	rangeFirst    = 4
	rangeLast     = 5
	rangeTicks    = 6
)

// clockSlack allows for the time between a player reading its clock and Potluck reading its own.
const clockSlack = 250 * time.Millisecond

// maxMillis keeps sums of a player's times from overflowing.
const maxMillis = 1 << 40

// Request is what a player asks for. Times are in milliseconds.
type Request struct {
	Playhead    int64
	Enabled     [tracks]bool
	Initialised []FormatID
	Buffered    []Buffered
	// Acceptable lists each track's formats. An empty list accepts any.
	Acceptable [tracks][]FormatID
	// Auto says that YouTube, and not the viewer, picks the quality.
	Auto bool

	// special: it resumes a segment, or asks for captions or ads.
	special bool
	// sincePick and sinceSeek are 0 if not said.
	sincePick, sinceSeek time.Duration
	// settings changes with anything but the view that could change YouTube's mind.
	settings [sha256.Size]byte
	view     view

	url    string
	fields Message
	number int // in a recording
}

// Buffered is a run of segments that the player holds.
type Buffered struct {
	Format      FormatID
	Start, End  int64
	First, Last int64
}

// ReadRequest reads a request's body. url stands for the signed URL that it was sent to.
func ReadRequest(body []byte, url string) (*Request, error) {
	m, err := Parse(body)
	state, stateErr := m.Child(requestState)
	context, contextErr := m.Child(requestContext)
	if err != nil || stateErr != nil || contextErr != nil || !m.Has(requestState) {
		return nil, errMalformed
	}
	r := &Request{
		url: url, fields: m, view: viewIn(state),
		Playhead: millis(state, statePlayhead), Auto: state.Int(stateStickyHeight) == 0,
		Enabled:   [tracks]bool{Video: state.Int(stateTracks) != 1, Audio: state.Int(stateTracks) != 2},
		special:   m.Has(requestPartialSegment, requestCaptions, requestAdState, requestStitchedAdState, requestClipState),
		sincePick: time.Duration(millis(state, stateSincePick)) * time.Millisecond,
		sinceSeek: time.Duration(millis(state, stateSinceSeek)) * time.Millisecond,
	}
	r.settings = sha256.Sum256(Message{
		Bytes(1, url), Nested(2, m.Only(requestConfig)...), Nested(3, context.Only(contextToken, contextSent, contextHeldBack)...),
		Nested(4, state.Only(statePickedHeight, stateStickyHeight, stateTracks, stateDRC, stateAudioTrack, stateVoiceBoost)...),
	}.Encode())
	var errs [4]error
	r.Initialised, errs[0] = formatsIn(m, requestInitialised)
	r.Acceptable[Video], errs[1] = formatsIn(m, requestVideoFormats)
	r.Acceptable[Audio], errs[2] = formatsIn(m, requestAudioFormats)
	r.Buffered, errs[3] = bufferedIn(m)
	if err := errors.Join(errs[:]...); err != nil {
		return nil, err
	}
	return r, nil
}

func millis(m Message, number protowire.Number) int64 { return min(max(m.Int(number), 0), maxMillis) }

func formatsIn(m Message, number protowire.Number) (ids []FormatID, err error) {
	children, err := m.Children(number)
	for _, child := range children {
		ids = append(ids, formatIn(child))
	}
	return ids, err
}

func bufferedIn(m Message) (ranges []Buffered, err error) {
	children, err := m.Children(requestBuffered)
	for _, child := range children {
		format, formatErr := child.Child(rangeFormat)
		ticks, ticksErr := child.Child(rangeTicks)
		if formatErr != nil || ticksErr != nil {
			return nil, errMalformed
		}
		start := millis(child, rangeStart)
		duration := millis(child, rangeDuration)
		if !child.Has(rangeDuration) {
			start, duration = timeRangeIn(ticks)
		}
		ranges = append(ranges, Buffered{formatIn(format), start, start + duration, child.Int(rangeFirst), child.Int(rangeLast)})
	}
	return ranges, err
}

// timeRangeIn converts a TimeRange: start, duration and timescale.
func timeRangeIn(m Message) (start, duration int64) {
	scale := max(m.Int(3), 1)
	return min(millis(m, 1)*1000/scale, maxMillis), min(millis(m, 2)*1000/scale, maxMillis)
}

func (r *Request) lists(f Format) bool {
	listed := r.Acceptable[f.Track]
	return len(listed) == 0 || slices.Contains(listed, f.FormatID)
}

func (r *Request) accepts(f Format) bool {
	return r.lists(f) && slices.Contains(r.Initialised, f.FormatID)
}

// holds reports whether the player says that it has a segment.
func (r *Request) holds(id FormatID, sequence int64) bool {
	return slices.ContainsFunc(r.Buffered, func(b Buffered) bool { return b.Format == id && b.First <= sequence && sequence <= b.Last })
}

// holding returns the request as it would be with some more segments buffered.
func (r *Request) holding(pieces []Piece) *Request {
	more := *r
	more.Buffered = slices.Clone(r.Buffered)
	for _, p := range pieces {
		sequence := int64(p.Place) + 1
		more.Buffered = append(more.Buffered, Buffered{p.Format.FormatID, p.startMillis(), p.endMillis(), sequence, sequence})
	}
	return &more
}

// soughtWithin reports whether the player says that it has sought in the time just past.
func (r *Request) soughtWithin(past time.Duration) bool {
	return r.sinceSeek > 0 && r.sinceSeek < past-clockSlack
}

// CarriesAds reports whether the body of a UMP range request has the state of a stitched ad, or cannot be read.
func CarriesAds(rangeRequest []byte) bool {
	const adState = 6
	m, err := Parse(rangeRequest)
	return err != nil || m.Has(adState)
}
