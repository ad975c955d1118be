package sabr

import (
	"cmp"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/internal/mediaindex"
	"github.com/potluck-cache/potluck/internal/youtube/ump"
)

const (
	// An answer stops growing at maxAnswerBytes or maxAnswerPieces. Header ids must stay below 128.
	maxAnswerBytes  = 4 << 20
	maxAnswerPieces = 64
	maxStepPieces   = 32
	// MaxSegment bounds a segment that is kept or served. Five seconds of 8K take about 30 MB.
	MaxSegment = 48 << 20
	// usualTarget is YouTube's lowest readahead, in milliseconds, for a policy that names none.
	usualTarget = 15_000
	// roundingSlack, in milliseconds, joins ranges and segments whose times were rounded apart.
	roundingSlack = 20
)

// Piece is one segment of one format.
type Piece struct {
	Format Format
	mediaindex.Segment
	// Place is the segment's in the index: its sequence number less one.
	Place int

	index *mediaindex.Index
	model Header
}

// Check returns an error unless data has the boundaries and the time that the viewer's own index gives the piece.
func (p Piece) Check(data []byte) error { return p.index.Check(p.Place, data) }

func (p Piece) startMillis() int64 { return p.index.Millis(p.Start) }
func (p Piece) endMillis() int64   { return p.index.Millis(p.Start + p.Duration) }

// Following returns the pieces of the same format that start within a time after this one.
func (p Piece) Following(within time.Duration) (pieces []Piece) {
	for limit := p.endMillis() + within.Milliseconds(); p.Place+1 < len(p.index.Segments) && p.endMillis() < limit; {
		p.Place++
		p.Segment = p.index.Segments[p.Place]
		pieces = append(pieces, p)
	}
	return pieces
}

// Plan is what the cache could send for one request.
type Plan struct {
	// Steps each hold a video segment, first, and the audio that keeps level with
	// it. An answer is the first step and any number of those after it.
	Steps [][]Piece
	// Buffered is how long the player can play on without the answer.
	Buffered time.Duration

	control [][]byte
}

// cursor walks the segments of one format that a player lacks.
type cursor struct {
	request *Request
	piece   Piece
	place   int
	// position is where the player's buffer ends, and horizon is how far it should reach.
	position, horizon int64
}

func (s *Session) cursor(r *Request, format Format, index *mediaindex.Index) *cursor {
	c := &cursor{request: r, piece: Piece{Format: format, index: index}, position: r.Playhead}
	byStart := slices.SortedFunc(slices.Values(r.Buffered), func(a, b Buffered) int { return cmp.Compare(a.Start, b.Start) })
	for _, b := range byStart {
		if other, known := formatOf(s.formats, b.Format); known && other.Track == format.Track && b.Start <= c.position+roundingSlack {
			c.position = max(c.position, b.End)
		}
	}
	c.moveTo(index.At(c.position + roundingSlack))
	// A last segment may be shorter than the slack.
	if last := len(index.Segments) - 1; c.done() && index.Millis(index.Segments[last].Start) >= c.position-roundingSlack {
		c.moveTo(last)
	}
	return c
}

func (c *cursor) moveTo(place int) {
	for c.place = place; !c.done() && c.request.holds(c.piece.Format.FormatID, int64(c.place)+1); {
		c.place++
	}
	if !c.done() {
		c.piece.Place, c.piece.Segment = c.place, c.piece.index.Segments[c.place]
	}
}

func (c *cursor) done() bool { return c == nil || c.place >= len(c.piece.index.Segments) }

func (c *cursor) startsBefore(millis int64) bool { return !c.done() && c.piece.startMillis() < millis }

func (c *cursor) due() bool { return c != nil && c.startsBefore(c.horizon) }

func (c *cursor) take() Piece {
	piece := c.piece
	c.moveTo(c.place + 1)
	return piece
}

// plan continues the formats that YouTube last chose. It never chooses one, so
// no init segment is needed and paid formats stay with those entitled to them.
func (s *Session) plan(r *Request) (*Plan, Reason) {
	var cursors [tracks]*cursor
	buffered := int64(maxMillis)
	for track, chosen := range s.chosen {
		format, _ := formatOf(s.formats, chosen.model.Format)
		index := s.indexes[format.FormatID]
		switch {
		case !r.Enabled[track]:
			continue
		case chosen.answers == 0, Track(track) == Video && r.Auto && chosen.answers < 2: // YouTube often starts low and climbs
			return nil, Choosing
		case !r.accepts(format):
			return nil, FormatDropped
		case index == nil:
			return nil, NoIndex
		}
		c := s.cursor(r, format, index)
		target := [tracks]int64{Video: millis(s.policy, policyVideoTarget), Audio: millis(s.policy, policyAudioTarget)}[track]
		c.piece.model, c.horizon = chosen.model, r.Playhead+cmp.Or(target, usualTarget)
		cursors[track], buffered = c, min(buffered, c.position-r.Playhead)
	}
	plan := &Plan{Steps: steps(cursors[Video], cursors[Audio]), Buffered: time.Duration(buffered) * time.Millisecond, control: s.control()}
	if len(plan.Steps) == 0 {
		return nil, NothingDue
	}
	if first := plan.Steps[0]; len(first) > maxStepPieces || slices.ContainsFunc(first, func(p Piece) bool { return p.Size > MaxSegment }) {
		return nil, UnknownMedia
	}
	return plan, ""
}

func steps(video, audio *cursor) (steps [][]Piece) {
	var bytes, pieces int64
	// Audio runs on alone only when no video is due. Players that report only
	// their last answer would otherwise seem to have lost what they hold.
	lead := video
	if !video.due() {
		lead, audio = audio, nil
	}
	for lead.due() {
		step := []Piece{lead.take()}
		level := step[0].endMillis()
		if step[0].Place == len(step[0].index.Segments)-1 {
			level = maxMillis // some players stop once the video is whole
		}
		for audio.startsBefore(level) && len(step) <= maxStepPieces {
			step = append(step, audio.take())
		}
		for _, p := range step {
			bytes, pieces = bytes+p.Size, pieces+1
		}
		if len(steps) > 0 && (bytes > maxAnswerBytes || pieces > maxAnswerPieces) {
			break
		}
		steps = append(steps, step)
	}
	return steps
}

// control returns YouTube's own last words to this playback, with its cookie intact. A backoff that has run out is not repeated.
func (s *Session) control() [][]byte {
	parts := [][]byte{ump.Append(nil, ump.ProtectionStatus, s.status)}
	if s.startPolicy != nil {
		parts = append(parts, ump.Append(nil, ump.StartPolicy, s.startPolicy))
	}
	return append(parts, ump.Append(nil, ump.NextRequest, s.policy.Without(policyBackoff).Encode()))
}

// Loaded is a piece with its bytes.
type Loaded struct {
	Piece
	Data []byte
}

// Parts returns the answer that carries the segments, one part to a slice.
func (p *Plan) Parts(segments []Loaded) [][]byte {
	parts := slices.Clone(p.control)
	inOrder := slices.SortedStableFunc(slices.Values(segments), func(a, b Loaded) int {
		return cmp.Or(cmp.Compare(a.startMillis(), b.startMillis()), cmp.Compare(b.Format.Track, a.Format.Track))
	})
	for id, segment := range inOrder {
		parts = appendMedia(parts, byte(id), segment.model.forSegment(segment.index, segment.Place), segment.Data)
	}
	return parts
}
