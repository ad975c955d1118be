package sabr

import (
	"cmp"
	"slices"
	"time"
)

const (
	// A playhead that moved back, or on by more than fastestSpeed allows, by over seekSlack milliseconds has sought.
	seekSlack    = 1000
	fastestSpeed = 4
	// repeatsToReject allows for one answer that the player dropped for reasons of its own.
	repeatsToReject = 2
	// reactionTime is how long a working player may take to show what it made of an answer.
	reactionTime = 5 * time.Second
	// askingTime is how long it takes to ask again after a backoff, since it looks only once a second.
	askingTime = 2500 * time.Millisecond
	// The web player gives up at its third restart, so a second one within restartWindow is a rejection.
	restartWindow = time.Minute
	// decoderLead, in milliseconds, is how far past the playhead a decoder may have failed.
	decoderLead = 10_000
	// stallSlack, in milliseconds, is how far before the end of its buffer a player may stop.
	stallSlack = 1500
	// reloadWindow is how long after a picture could have frozen a reload is put down to that.
	reloadWindow = 2 * time.Minute
	// maxRecent bounds the segments that a later error can be blamed on.
	maxRecent = 256
)

// Symptom is how a player showed that it had rejected the cache's answers, in words for a person.
type Symptom string

// The signs.
const (
	askedAgain    Symptom = "it asked again for what it had been sent"
	restarted     Symptom = "it threw its buffer away twice"
	reportedError Symptom = "it reported a format error"
	fellBack      Symptom = "it turned to range requests"
	stalled       Symptom = "it stalled where the cache's answer began"
	wentSilent    Symptom = "it never asked again"
	aborted       Symptom = "it aborted an answer and never asked again"
	reloaded      Symptom = "it was reloaded before it had taken an answer"
)

// Reception is what a player has made of the cache's answers so far.
type Reception struct {
	// Sent counts the answers, and Accepted those that the player went on to list as buffered.
	Sent, Accepted int
	// Rejected is empty unless the rest of the playback must come from YouTube.
	Rejected Symptom
}

// acceptance infers whether the player takes the cache's answers, since it never says.
type acceptance struct {
	reception Reception
	// unconfirmed is the cache's last answer, until the next request.
	unconfirmed *sentResponse
	// recent are the segments from the cache that may not have been played yet.
	recent []Piece
	// suspects may be to blame for an error, and have not been taken yet.
	suspects    []Piece
	latest      *Request
	repeats     int // in a row
	restartedAt time.Time
}

// sentResponse is one answer from the cache.
type sentResponse struct {
	request *Request
	pieces  []Piece
	targets targets
	at      time.Time
	// before and after are where the player's buffer ends without the answer and with it, in milliseconds.
	before, after int64
	aborted       bool
	// paused and closed are what the player has since reported.
	paused, closed bool
}

// reaching returns when the playhead gets to a position, if the video plays on.
func (d *sentResponse) reaching(position int64) time.Time {
	return d.at.Add(time.Duration(max(0, position-d.request.Playhead)) * time.Millisecond)
}

// last reports whether the answer completed the video, so that no request need follow.
func (d *sentResponse) last() bool { return d.after == maxMillis }

// explainedByClosing reports whether a tab that closes now accounts for the player's silence, or for its abort.
// Once the picture could have frozen, closing says nothing in the player's favour.
func (d *sentResponse) explainedByClosing(now time.Time) bool {
	if d.aborted {
		return now.Sub(d.at) < 2*clockSlack
	}
	return now.Before(d.reaching(d.before).Add(reactionTime))
}

// Reception returns what the player has made of the cache's answers.
func (s *Session) Reception() Reception { return s.reception }

// TakeSuspects returns, once, the segments that may be to blame for the player's errors.
func (s *Session) TakeSuspects() []Piece {
	suspects := s.suspects
	s.suspects = nil
	return suspects
}

func (s *Session) reject(symptom Symptom) {
	s.reception.Rejected = cmp.Or(s.reception.Rejected, symptom)
}

// Sent records an answer from the cache. whole is false if the player hung up on it.
func (s *Session) Sent(r *Request, plan *Plan, pieces []Piece, whole bool, now time.Time) {
	s.recorder.add(Event{Kind: sentEvent, Request: r.number, Segments: names(pieces), Aborted: !whole}, now)
	s.reception.Sent++
	if r == s.latest { // else the player has asked again already, as it does at a seek
		s.unconfirmed = &sentResponse{
			request: r, pieces: pieces, targets: plan.targets, at: now, aborted: !whole,
			before: s.bufferEnd(r), after: s.bufferEnd(r.holding(pieces)),
		}
	}
	s.recent = slices.DeleteFunc(s.recent, func(p Piece) bool { return p.endMillis() < r.Playhead })
	s.recent = append(s.recent[max(0, len(s.recent)+len(pieces)-maxRecent):], pieces...)
}

// confirm judges the cache's last answer by the request after it, and reports whether that needs one of its segments again.
func (s *Session) confirm(r *Request, now time.Time) (repeated bool) {
	d, previous := s.unconfirmed, s.latest
	s.unconfirmed, s.latest = nil, r
	if r == nil {
		return false
	}
	// A seek keeps the buffer, and a quality pick changes the settings.
	if previous != nil && len(previous.Buffered) > 0 && len(r.Buffered) == 0 && !s.changed(r, now) {
		s.noticeRestart(r, d, now)
		return false
	}
	if d == nil {
		return false
	}
	needed := func(p Piece) bool { return s.cursor(r, p.Format, p.index).place == p.Place }
	held := func(p Piece) bool { return r.holds(p.Format.FormatID, int64(p.Place)+1) }
	if !slices.ContainsFunc(d.pieces, needed) {
		if slices.ContainsFunc(d.pieces, held) {
			s.reception.Accepted++
			s.repeats = 0
		}
		return false
	}
	if r.soughtSince(d, now) || len(r.Buffered) == 0 && s.changed(r, now) {
		return false // a seek or a quality pick drops what was not yet appended
	}
	s.repeats++
	if s.repeats >= repeatsToReject {
		s.reject(askedAgain)
		s.suspects = append(s.suspects, d.pieces...)
	}
	return true
}

// noticeRestart is for a player that has thrown its buffer away, as it does when a segment cannot
// be appended or decoded. An ad break does the same, so once is no rejection. d may be nil.
func (s *Session) noticeRestart(r *Request, d *sentResponse, now time.Time) {
	suspects := slices.DeleteFunc(slices.Clone(s.recent), func(p Piece) bool {
		return p.endMillis() <= r.Playhead || p.startMillis() > r.Playhead+decoderLead
	})
	if d != nil && now.Sub(d.at) < reactionTime && !r.jumpedSince(d, now) {
		suspects = append(suspects, d.pieces...)
	}
	if len(suspects) == 0 {
		return
	}
	if now.Sub(s.restartedAt) < restartWindow {
		s.reject(restarted)
	}
	s.suspects = append(s.suspects, suspects...)
	s.restartedAt = now
}

func (r *Request) jumpedSince(d *sentResponse, now time.Time) bool {
	moved := r.Playhead - d.request.Playhead
	return moved < -seekSlack || moved > fastestSpeed*now.Sub(d.at).Milliseconds()+seekSlack
}

func (r *Request) soughtSince(d *sentResponse, now time.Time) bool {
	return r.soughtWithin(now.Sub(d.at)+clockSlack) || r.jumpedSince(d, now)
}

// Deadline returns when silence will mean a frozen player, if it will. That holds after the first
// answer, which leaves a working player wanting more at once, and after an aborted one.
// Later silence is what every closed tab leaves.
func (s *Session) Deadline() (deadline time.Time, ok bool) {
	d := s.unconfirmed
	switch {
	case d == nil || d.paused || d.closed || s.reception.Rejected != "":
		return deadline, false
	case d.aborted:
		return d.reaching(d.before).Add(reactionTime), true
	case s.reception.Sent == 1 && !d.last():
		return d.reaching(d.after).Add(reactionTime), true
	}
	return deadline, false
}

// Tick notices that the Deadline has passed.
func (s *Session) Tick(now time.Time) {
	if deadline, ok := s.Deadline(); !ok || now.Before(deadline) {
		return
	}
	s.recorder.add(Event{Kind: tickEvent}, now)
	if s.unconfirmed.aborted {
		s.reject(aborted)
	} else {
		s.reject(wentSilent)
	}
}

// Report is what a player tells YouTube of itself. Content blockers often stop these, so nothing depends on one coming.
type Report struct {
	FormatError bool  `json:"format_error,omitempty"`
	State       State `json:"state,omitempty"`
	// Playhead is in milliseconds.
	Playhead int64 `json:"playhead,omitempty"`
}

// State is what a player is doing. The zero value is unknown.
type State string

// The states.
const (
	Playing   State = "playing"
	Buffering State = "buffering"
	Paused    State = "paused"
	Closed    State = "closed"
)

// Reported takes in a player's report.
func (s *Session) Reported(report Report, now time.Time) {
	s.recorder.add(Event{Kind: reportEvent, Report: &report}, now)
	if report.FormatError && s.reception.Sent > 0 && s.reception.Rejected == "" {
		s.reject(reportedError)
		s.suspects = append(s.suspects, s.recent...) // a decoder fails long after the segment was appended
	}
	d := s.unconfirmed
	if d == nil {
		return
	}
	switch report.State {
	case Playing, Paused:
		d.paused = report.State == Paused
	case Closed:
		d.closed = d.closed || d.explainedByClosing(now)
	case Buffering:
		// A player that has lost its network stalls too, but only after the answer's media.
		if now.Sub(d.at) >= reactionTime && d.before-stallSlack <= report.Playhead && report.Playhead < d.after-stallSlack {
			s.reject(stalled)
		}
	}
}

// FellBack records that the player has turned to range requests. That is a rejection just after the cache's first answer.
func (s *Session) FellBack(now time.Time) {
	s.recorder.add(Event{Kind: fellBackEvent}, now)
	if d := s.unconfirmed; d != nil && s.reception.Accepted == 0 && now.Sub(d.at) < reactionTime {
		s.reject(fellBack)
	}
}

// Reloaded records that the same device has got a new player answer for the video. It reports whether
// the player may have frozen. A pause or a closed tab can look the same, so that alone is no rejection.
func (s *Session) Reloaded(now time.Time) (mayHaveFrozen bool) {
	s.recorder.add(Event{Kind: reloadedEvent}, now)
	d := s.unconfirmed
	if d == nil || d.paused || d.last() && !d.aborted || now.After(d.reaching(d.before).Add(reloadWindow)) {
		return false
	}
	first := s.reception.Sent == 1
	switch {
	case d.closed:
		return first
	case d.aborted, first && now.Sub(d.at) >= askingTime:
		s.reject(reloaded)
		return true
	case first:
		d.closed = true // before it could ask again
		return true
	}
	requestDue := d.reaching(d.after - min(d.targets[Video], d.targets[Audio]))
	return !d.request.IsPreview() && now.After(d.reaching(d.before)) && now.After(requestDue.Add(reactionTime))
}
