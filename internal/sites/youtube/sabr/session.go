package sabr

import (
	"cmp"
	"crypto/sha256"
	"time"

	"github.com/potluck-cache/potluck/internal/base/clock"
	"github.com/potluck-cache/potluck/internal/media/mediaindex"
	"github.com/potluck-cache/potluck/internal/sites/youtube/ump"
)

// RecheckAfter is how long YouTube's word is good for. After it, YouTube can refuse, redirect or hold again.
const RecheckAfter = 3 * time.Minute

// answersToSettle is how many of YouTube's answers in a row must agree on a format that it could still raise.
const answersToSettle = 2

// Session is the state of one playback. It is not safe for concurrent use.
type Session struct {
	videoID   string
	formats   []Format
	readahead Readahead
	indexes   map[FormatID]*mediaindex.Index
	// requested has the times of the latest requests.
	requested []time.Time

	// What YouTube last said.
	closed       Reason
	stopped      Reason
	answered     time.Time
	backoffUntil time.Time
	status       []byte
	startPolicy  []byte
	policy       Message
	chosen       [tracks]choice
	view         view // that it chose the video's format for

	// What YouTube last heard.
	settings  [sha256.Size]byte
	forwarded time.Time
	awaited   *Response

	acceptance
	recorder *recorder // nil unless the playback is being recorded
}

// choice is the format that YouTube last sent for a track.
type choice struct {
	model   Header // its last media header
	answers int    // in a row that ended with this format
}

// NewSession starts a playback of a video whose player answer gave the formats and the readahead.
func NewSession(videoID string, formats []Format, readahead Readahead) *Session {
	return &Session{videoID: videoID, formats: formats, readahead: readahead, indexes: map[FormatID]*mediaindex.Index{}, closed: FirstRequest}
}

// Decide returns what the cache could send for a request, or why it must go to
// YouTube. A nil request is one that could not be read.
func (s *Session) Decide(r *Request, now time.Time) (*Plan, Reason) {
	plan, why := s.decide(r, now)
	s.recorder.request(r, plan, why, now)
	return plan, why
}

func (s *Session) decide(r *Request, now time.Time) (*Plan, Reason) {
	s.noteRequest(now)
	var promised targets
	if d := s.unconfirmed; d != nil && r != nil && !r.soughtSince(d, now) {
		promised = d.targets
	}
	repeated := s.confirm(r, now)
	switch {
	case s.stopped != "":
		return nil, s.stopped
	case r == nil:
		return nil, Unreadable
	case repeated:
		return nil, Repeated
	case s.reception.Rejected != "":
		return nil, Rejected
	case s.awaited != nil:
		return nil, InFlight
	case s.closed != "":
		return nil, s.closed
	case now.Before(s.backoffUntil):
		return nil, Hold
	case clock.Between(s.answered, now) > RecheckAfter:
		return nil, Recheck
	case r.special:
		return nil, Special
	case s.changed(r, now):
		return nil, SettingsChanged
	}
	return s.plan(r, promised, now)
}

func (s *Session) changed(r *Request, now time.Time) bool {
	// Picking the same quality again changes no field but this one.
	return r.settings != s.settings || r.sincePick > 0 && r.sincePick < now.Sub(s.forwarded)-clockSlack
}

// Stopped reports whether nothing more of the playback will be kept or served.
func (s *Session) Stopped() bool { return s.stopped != "" }

// Forward records that a request goes to YouTube. The Response must be given to Finish.
func (s *Session) Forward(r *Request, why Reason, now time.Time) *Response {
	if r == nil || s.changed(r, now) {
		s.chosen, s.settings = [tracks]choice{}, [sha256.Size]byte{}
	}
	s.forwarded, s.awaited = now, NewResponse(s.videoID, s.formats)
	if r != nil {
		s.settings = r.settings
		s.awaited.view, s.awaited.buffered, s.awaited.forView = r.view, s.bufferEnd(r)-r.Playhead, why == ViewChanged
	}
	s.recorder.forward(r, s.awaited, why, now)
	return s.awaited
}

// SetIndex records the index in an init segment that YouTube sent to this very
// playback. Every boundary and time in the cache's answers comes from it, and none from a peer.
func (s *Session) SetIndex(id FormatID, index *mediaindex.Index, now time.Time) {
	s.recorder.add(Event{Kind: indexEvent, Format: &id, Index: index}, now)
	s.indexes[id] = index
}

// Part is Response.Part, and more: a header that contradicts the index ends caching for the playback.
func (s *Session) Part(a *Response, kind ump.Type, payload []byte, now time.Time) (keep Header, ok bool) {
	s.recorder.part(a, kind, payload, now)
	keep, ok = a.Part(kind, payload, now)
	if index := s.indexes[keep.Format]; ok && index != nil && !keep.IsInit && !keep.agrees(index) {
		a.stopped = IndexMismatch
	}
	s.stopped = cmp.Or(s.stopped, a.stopped)
	a.stopped = s.stopped
	return keep, ok && s.stopped == ""
}

// Finish takes in an answer. whole says that it was a 200 that ended where a part does.
func (s *Session) Finish(a *Response, whole bool, now time.Time) {
	s.recorder.add(Event{Kind: endEvent, Answer: a.number, Whole: whole, Garbled: a.stopped == Garbled}, now)
	s.stopped = cmp.Or(s.stopped, a.stopped)
	if a.backoffUntil.After(s.backoffUntil) && !a.idle() {
		s.backoffUntil = a.backoffUntil
	}
	if a != s.awaited {
		// An answer that a later request has overtaken can end the grant, but not start one.
		s.closed = cmp.Or(a.closed, s.closed)
		if s.awaited != nil {
			s.awaited.closed = cmp.Or(s.awaited.closed, a.closed)
		}
		return
	}
	s.awaited, s.answered = nil, now
	if a.status != nil {
		s.status = a.status
	}
	if a.startPolicy != nil {
		s.startPolicy = a.startPolicy
	}
	if a.policy != nil {
		s.policy = a.policy
	}
	hasMedia := s.choose(a)
	status, _ := Parse(s.status)
	switch {
	case a.closed != "":
		s.closed = a.closed
	case !whole:
		s.closed = Failed
	case hasMedia && (status.Int(1) != statusAttested || s.policy == nil):
		s.closed = NotAttested
	case hasMedia:
		s.closed = ""
	}
}

// choose notes the formats of an answer's segments, and reports whether it had any.
func (s *Session) choose(a *Response) (hasMedia bool) {
	var counted [tracks]bool
	for _, h := range a.headers {
		if h.IsInit {
			continue
		}
		format, _ := formatOf(s.formats, h.Format)
		c := &s.chosen[format.Track]
		switch {
		case c.model.Format != h.Format:
			c.answers = 1
		case !counted[format.Track]:
			c.answers++
		}
		c.model, counted[format.Track], hasMedia = h, true, true
	}
	if counted[Video] {
		s.view = a.view
	}
	if counted[Video] && a.forView {
		s.chosen[Video].answers = answersToSettle // YouTube has measured the link by now, and does not start low again
	}
	return hasMedia
}
