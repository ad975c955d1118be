package sabr

import (
	"slices"
	"time"
)

const (
	// clockSlack allows for the time between a player reading its clock and Potluck reading its own.
	clockSlack = 250 * time.Millisecond
	// A playhead that moved back, or on by more than fastestSpeed allows, by over seekSlack milliseconds has sought.
	seekSlack    = 1000
	fastestSpeed = 4
	// repeatsToReject allows for one answer that the player dropped for reasons of its own.
	repeatsToReject = 2
	// reloadWindow is how soon after an answer a player's giving up is put down to it.
	reloadWindow = 5 * time.Second
)

// acceptance infers whether the player takes the cache's answers, since it never says.
type acceptance struct {
	unconfirmed []Piece // of the last answer, until the next request
	sentAt      time.Time
	sentFor     int64 // the playhead
	sentAny     bool
	accepted    int
	repeats     int
	suspects    []Piece
	rejected    bool
}

// Sent records that an answer from the cache was written whole.
func (s *Session) Sent(r *Request, pieces []Piece, now time.Time) {
	s.recorder.add(Event{Kind: sentEvent, Request: r.number, Segments: names(pieces)}, now)
	s.unconfirmed, s.sentAt, s.sentFor, s.sentAny = pieces, now, r.Playhead, true
}

// noticeRepeat reports whether a request needs a segment of the last answer again.
func (s *Session) noticeRepeat(r *Request, now time.Time) bool {
	sent := s.unconfirmed
	if s.unconfirmed = nil; sent == nil || s.changed(r, now) {
		return false
	}
	again := slices.ContainsFunc(sent, func(p Piece) bool {
		return s.cursor(r, p.Format, s.indexes[p.Format.FormatID]).place == p.Place
	})
	elapsed, moved := now.Sub(s.sentAt), r.Playhead-s.sentFor
	switch {
	case !again:
		s.accepted++
		return false
	case r.sinceSeek > 0 && r.sinceSeek < elapsed, moved < -seekSlack, moved > fastestSpeed*elapsed.Milliseconds()+seekSlack:
		return false // a seek empties the buffered ranges
	}
	s.repeats, s.suspects = s.repeats+1, append(s.suspects, sent...)
	s.rejected = s.rejected || s.repeats >= repeatsToReject
	return true
}

// Abandoned records that the player has turned to range requests or to a new player
// answer. That is a rejection if it comes just after the first answer from the cache.
func (s *Session) Abandoned(now time.Time) {
	s.recorder.add(Event{Kind: abandonedEvent}, now)
	if s.unconfirmed != nil && s.accepted == 0 && now.Sub(s.sentAt) < reloadWindow {
		s.rejected = true // too weak a sign to blame any segment: the viewer may have reloaded the page
	}
}

// Complained records that the player has reported a format error. That is a rejection if the cache has answered it.
func (s *Session) Complained(now time.Time) {
	if s.recorder.add(Event{Kind: complainedEvent}, now); s.sentAny {
		s.rejected, s.suspects, s.unconfirmed = true, append(s.suspects, s.unconfirmed...), nil
	}
}

// Verdict returns how many of the cache's answers the player has taken, and, if
// it has rejected them, the segments that may be to blame.
func (s *Session) Verdict() (accepted int, rejected bool, suspects []Piece) {
	return s.accepted, s.rejected, s.suspects
}
