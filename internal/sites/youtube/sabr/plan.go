package sabr

import (
	"cmp"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/internal/media/mediaindex"
)

const (
	// An answer stops growing at maxAnswerBytes or maxAnswerPieces. Header ids must stay below 128.
	maxAnswerBytes  = 4 << 20
	maxAnswerPieces = 64
	maxStepPieces   = 32
	// MaxSegment bounds a segment that is kept or served. Five seconds of 8K take about 30 MB.
	MaxSegment = 48 << 20
	// leastBuffer, in milliseconds, is what any answer leaves the player with, so that it plays through the backoff.
	leastBuffer = 4000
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

// PlayingTime returns how long the piece plays.
func (p Piece) PlayingTime() time.Duration {
	return time.Duration(p.endMillis()-p.startMillis()) * time.Millisecond
}

// Runtime returns how long the piece's whole track plays.
func (p Piece) Runtime() time.Duration {
	last := p.index.Segments[len(p.index.Segments)-1]
	return time.Duration(p.index.Millis(last.Start+last.Duration)) * time.Millisecond
}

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
	// Steps each start with a video segment, if one is due, and hold the audio that keeps level
	// with it. An answer is the first step and any number of those after it.
	Steps [][]Piece
	// Buffered is how long the player can play on without the answer.
	Buffered time.Duration

	targets targets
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

// bufferEnd returns where the player would stop for want of media, or maxMillis if it has the rest of the video.
func (s *Session) bufferEnd(r *Request) int64 {
	end := int64(maxMillis)
	for track, chosen := range s.chosen {
		format, _ := formatOf(s.formats, chosen.model.Format)
		index := s.indexes[format.FormatID]
		if !r.Enabled[track] {
			continue
		}
		if index == nil {
			return r.Playhead
		}
		if c := s.cursor(r, format, index); !c.done() {
			end = min(end, c.position)
		}
	}
	return end
}

// plan continues the formats that YouTube last chose. It never chooses one, so
// no init segment is needed and paid formats stay with those entitled to them.
// promised is what the cache last told this player, which asks on the strength of it.
func (s *Session) plan(r *Request, promised targets, now time.Time) (*Plan, Reason) {
	var cursors [tracks]*cursor
	plan := &Plan{targets: s.targetsFor(r, now)}
	wanted := plan.targets.atLeast(promised)
	for track, chosen := range s.chosen {
		format, _ := formatOf(s.formats, chosen.model.Format)
		index := s.indexes[format.FormatID]
		switch {
		case !r.Enabled[track]:
			continue
		case chosen.answers == 0, chosen.answers < answersToSettle && s.mayClimb(r, format):
			return nil, Choosing
		case !r.accepts(format):
			return nil, FormatDropped
		case index == nil:
			return nil, NoIndex
		}
		cursors[track] = s.cursor(r, format, index)
		cursors[track].piece.model, cursors[track].horizon = chosen.model, r.Playhead+wanted[track]
	}
	// YouTube shows its choice only by sending video, so it is not asked while audio alone is due.
	if cursors[Video].due() && r.view.outgrows(s.view) {
		return nil, ViewChanged
	}
	plan.Steps = steps(cursors[Video], cursors[Audio], r.Playhead+leastBuffer)
	if len(plan.Steps) == 0 {
		return nil, NothingDue
	}
	if first := plan.Steps[0]; len(first) > maxStepPieces || slices.ContainsFunc(first, func(p Piece) bool { return p.Size > MaxSegment }) {
		return nil, UnknownMedia
	}
	if s.reception.Sent == 0 {
		s.probe(plan, r)
	}
	plan.Buffered, plan.control = time.Duration(s.bufferEnd(r)-r.Playhead)*time.Millisecond, s.control(plan.targets)
	return plan, ""
}

// mayClimb reports whether YouTube, which often starts low, has a larger format left to choose.
func (s *Session) mayClimb(r *Request, from Format) bool {
	return from.Track == Video && r.Auto && slices.ContainsFunc(s.formats, func(f Format) bool {
		return f.Track == Video && (f.Length > from.Length || f.Length == 0) && r.lists(f)
	})
}

// probe makes a playback's first answer a short one that leaves the buffer under its target. A working
// player then asks again at once, even if it is paused, and so is soon told from a frozen one.
func (s *Session) probe(plan *Plan, r *Request) {
	plan.Steps = plan.Steps[:1]
	if end := s.bufferEnd(r.holding(plan.Steps[0])); end < maxMillis {
		beyond := end - r.Playhead + leastBuffer
		plan.targets = plan.targets.atLeast(targets{beyond, beyond})
	}
}

// steps takes what is due. The first step reaches at least as far as the time first.
func steps(video, audio *cursor, first int64) (steps [][]Piece) {
	var bytes, pieces int64
	// Audio runs on alone only when no video is due. Players that report only
	// their last answer would otherwise seem to have lost what they hold.
	lead := video
	if !video.due() {
		lead, audio = audio, nil
	}
	for lead.due() {
		step := []Piece{lead.take()}
		for len(steps) == 0 && lead.startsBefore(first) && len(step) < maxStepPieces/2 {
			step = append(step, lead.take())
		}
		last := step[len(step)-1]
		level := last.endMillis()
		if last.Place == len(last.index.Segments)-1 {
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
