package sabr

import (
	"cmp"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/internal/sites/youtube/ump"
)

const (
	// usualTarget is YouTube's lowest readahead, in milliseconds, for a policy that names none.
	usualTarget = 15_000
	// shortBackoff lets the web player append an answer before it asks again. Without one it
	// asks within 100 ms, and does not list what it has just been sent.
	shortBackoff = 400 * time.Millisecond
	// The web player fails at 20 requests in burstWindow, so longBackoff takes over after maxBurst.
	longBackoff = time.Second
	burstWindow = 10 * time.Second
	maxBurst    = 8
	// idleBackoff is what YouTube tells a player that needs nothing.
	idleBackoff = 2 * time.Second
	// idleSlack, in milliseconds, allows for YouTube reckoning a buffer differently.
	idleSlack = 1000
)

// Readahead is how a player answer says that the buffer should grow, in milliseconds.
type Readahead struct {
	Min int64 `json:"min"`
	Max int64 `json:"max"`
	// Growth is added for each second since the last seek.
	Growth int64 `json:"growth"`
}

func (g Readahead) after(sinceSeek time.Duration) int64 {
	const maxGrowth = 1 << 20 // keeps the product from overflowing
	return min(g.Max, min(g.Min, maxMillis)+min(g.Growth, maxGrowth)*sinceSeek.Milliseconds()/1000, maxMillis)
}

// targets is how far past the playhead each track should be buffered, in milliseconds.
type targets [tracks]int64

func targetsIn(policy Message) targets {
	return targets{
		Video: cmp.Or(millis(policy, policyVideoTarget), usualTarget),
		Audio: cmp.Or(millis(policy, policyAudioTarget), usualTarget),
	}
}

func (t targets) atLeast(least targets) targets {
	return targets{Video: max(t[Video], least[Video]), Audio: max(t[Audio], least[Audio])}
}

// targetsFor returns what YouTube would say now. Its own targets grow as the video plays and
// start again at a seek, and a smaller buffer would not last through the same outage.
func (s *Session) targetsFor(r *Request, now time.Time) targets {
	grown := s.readahead.after(r.sinceSeek)
	if grown > 0 && r.soughtWithin(now.Sub(s.forwarded)) {
		return targets{grown, grown}
	}
	return targetsIn(s.policy).atLeast(targets{grown, grown})
}

func (s *Session) noteRequest(now time.Time) {
	s.requested = slices.DeleteFunc(s.requested, func(at time.Time) bool { return now.Sub(at) >= burstWindow })
	s.requested = append(s.requested[max(0, len(s.requested)-maxBurst):], now)
}

func (s *Session) backoff() time.Duration {
	if len(s.requested) > maxBurst {
		return longBackoff
	}
	return shortBackoff
}

// control returns YouTube's own last words to this playback, with its cookie intact and the cache's pacing.
func (s *Session) control(t targets) [][]byte {
	parts := [][]byte{ump.Append(nil, ump.ProtectionStatus, s.status)}
	if s.startPolicy != nil {
		parts = append(parts, ump.Append(nil, ump.StartPolicy, s.startPolicy))
	}
	policy := s.policy.With(Int(policyAudioTarget, t[Audio]), Int(policyVideoTarget, t[Video]), Int(policyBackoff, s.backoff().Milliseconds()))
	return append(parts, ump.Append(nil, ump.NextRequest, policy.Encode()))
}

// idle reports whether the answer's backoff says only that the player needed nothing.
// A player that seeks ignores such a backoff. Any other may be an ad hold.
func (a *Response) idle() bool {
	t := targetsIn(a.policy)
	return len(a.headers) == 0 && a.closed == "" && a.backoff() <= idleBackoff && a.buffered+idleSlack >= min(t[Video], t[Audio])
}

func (a *Response) backoff() time.Duration {
	return time.Duration(millis(a.policy, policyBackoff)) * time.Millisecond
}
