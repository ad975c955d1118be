// Package choice decides between the campus and the origin, for files, segments and SABR alike.
// Choose is the decision, as a pure function. The rest of the package measures what it needs to know.
package choice

import "time"

const (
	// AmpleRate, in bytes a second, is above that of nearly all video. It stands in for a playing time that is not known.
	AmpleRate = 16_000_000 / 8
	// reserve is the playing time that is left unspent when the origin must make up for the campus.
	reserve = time.Second
	// MaxSilence is the longest that a viewer with a full buffer waits on a silent member, unless Patience is longer.
	MaxSilence = 1500 * time.Millisecond
	// MaxHolders is how many holders one viewer draws on at once, and MinDivisible the fewest bytes that two can share.
	MaxHolders, MinDivisible = 3, 2 * 256 << 10
	// maxLead bounds how much of a file's head start may be spent on a slow stretch, since players buffer only so much.
	maxLead = 5 * time.Second
	// recheckAfter is the age at which the origin's rate is measured again, if the player would otherwise stall.
	recheckAfter = 10 * time.Second
)

// Situation is all that the choice depends on.
type Situation struct {
	Need   Need
	Campus Campus
	Origin Origin
	// Patience is how much later than from the origin the bytes may come, for the sake of the uplink.
	Patience time.Duration
}

// Need says when the player needs some bytes.
type Need struct {
	// Waiting is false for bytes that are fetched ahead. Then Behind says that other bytes must come first.
	Waiting, Behind bool
	// Size is how many bytes the player asked for, and Duration how long they play. Zero is not known.
	Size     int64
	Duration time.Duration
	// Buffered is how long the player could play on when it asked, and Waited how long ago that was.
	Buffered, Waited time.Duration
}

// Campus is what the members that have the bytes are doing, or can be expected to do.
type Campus struct {
	// Has is true until a search has found nobody.
	Has bool
	// Left is how many bytes they have yet to send, and Rate how many a second they manage together. Zero is not known.
	Left int64
	Rate float64
	// Silent is how long nothing has come from whoever is being waited for.
	Silent time.Duration
	// Steady says that Rate is no longer that of a connection which has just begun.
	Steady bool
	// Rate is that of so many Holders. Spares counts the others that have the next byte, and could join in.
	Holders, Spares int
	// Crowd says that other members want the same bytes now, and Following that the sender is itself still getting them.
	Crowd, Following bool
}

// Origin is what the origin is doing, or can be expected to do.
type Origin struct {
	// Has says that it can be asked.
	Has bool
	Link
	// Left is how many bytes it would have to send.
	Left int64
	// Open says that its answer has begun, so that there is no Delay to come. Sending says that the answer is being read.
	Open, Sending bool
	// Committed says that its answer is to be read whatever the campus has.
	Committed bool
	// Exclusive says that it cannot send beside the campus, because it cannot be asked for a span.
	Exclusive bool
}

// Outcome is a choice, named for its reason.
type Outcome int

const (
	// OriginOnly means that the campus lacks the bytes, or must not be used.
	OriginOnly Outcome = iota
	// OriginIsFaster means that the campus is late, and the origin will do better.
	OriginIsFaster

	// Race means that both send, because the campus is late or has just turned up, and one of the rates is not known.
	Race
	// NoTimeToSpare means that both send, because the origin could not make up for a pause on campus if it started later.
	NoTimeToSpare
	// CampusIsSilent means that the origin sends until a member is heard again.
	CampusIsSilent

	// HolderIsSilent means that another holder takes over.
	HolderIsSilent
	// MoreHolders means that the campus is late, and that other holders take a share.
	MoreHolders
	// CampusIsFaster means that the campus is late, but the origin would be later.
	CampusIsFaster
	// CampusInTime also covers a member whose rate is not known yet, and bytes that nobody waits for.
	CampusInTime

	// Yield means that nothing is fetched, so that bytes which are needed sooner have the link.
	Yield
)

func (o Outcome) String() string {
	return [...]string{
		"origin only", "origin is faster", "race", "no time to spare", "campus is silent",
		"holder is silent", "more holders", "campus is faster", "campus in time", "yield",
	}[o]
}

// UsesOrigin reports whether the origin is to send.
func (o Outcome) UsesOrigin() bool { return o <= CampusIsSilent }

// UsesCampus reports whether members are to send.
func (o Outcome) UsesCampus() bool { return Race <= o && o <= CampusInTime }

// AddsHolder reports whether one more holder should take a share of the bytes.
func (o Outcome) AddsHolder() bool { return o == Race || o == NoTimeToSpare || o == MoreHolders }

// Choose takes the campus whenever that is in time, and otherwise whatever is faster. It is asked again and again
// while bytes arrive, so a wrong guess costs only the time until it shows.
func Choose(s Situation) Outcome {
	campus, origin := s.Campus, s.Origin
	silent := campus.Silent > s.Tolerance()
	switch {
	case !campus.Has || origin.Committed:
		return OriginOnly
	case !s.Need.Waiting && s.Need.Behind:
		return Yield
	case silent && campus.Spares > 0 && !origin.Sending && !s.noTimeToSpare():
		return HolderIsSilent
	case !s.Need.Waiting || !origin.Has:
		return CampusInTime
	case silent:
		return CampusIsSilent
	}
	outcome := s.compare()
	if !outcome.UsesOrigin() && s.noTimeToSpare() {
		return NoTimeToSpare
	}
	return outcome
}

// compare chooses by the rates, for a player that is waiting.
func (s Situation) compare() Outcome {
	if s.Campus.Rate == 0 {
		if s.Origin.Sending {
			return Race
		}
		return CampusInTime
	}
	campusTime := timeFor(s.Campus.Left, s.Campus.Rate)
	if s.Campus.Following {
		// A second request would share the uplink with the claimant's, and halve the rate of both.
		campusTime /= 2
	}
	leeway := max(s.Patience-s.Need.Waited, s.Patience/4)
	wouldStall := s.Need.Duration > 0 && s.Need.Buffered > 0 && s.Need.Waited+campusTime > s.Need.Buffered
	inTime := max(s.allowance(), s.Origin.delay()+leeway)
	if s.Origin.Sending && s.Origin.Rate > 0 {
		inTime, leeway = 0, 0 // much of its answer is on the way already, so to stop the faster source would save little
	}
	speedingUp := !s.Campus.Steady && !s.Origin.Sending && s.Need.Duration > 0 && s.Need.Waited < s.allowance()
	together, divisible := s.Campus.together(campusTime)
	switch {
	case campusTime <= inTime || speedingUp:
		return CampusInTime
	case divisible && together <= inTime:
		return MoreHolders
	case s.Origin.Rate == 0 || wouldStall && s.Origin.Age > recheckAfter:
		return Race
	case divisible && together <= s.Origin.time()+leeway:
		return MoreHolders
	case campusTime <= s.Origin.time()+leeway:
		return CampusIsFaster
	case !s.Campus.Steady:
		return Race
	}
	return OriginIsFaster
}

// Trial reports whether an origin that sends beside the campus will probably soon be stopped again. It should then be asked
// for little, since a server writes much of an answer at once, and all that it has written crosses the uplink.
func (s Situation) Trial() bool {
	playRate := AmpleRate / 8.0
	if s.Need.Duration > 0 {
		playRate = float64(s.Need.Size) / s.Need.Duration.Seconds()
	}
	if s.Origin.Rate == 0 {
		return s.Campus.Rate >= playRate && s.Campus.Silent <= s.Tolerance()
	}
	return s.Campus.Rate > s.Origin.Rate && !s.originKeepsUp()
}

// allowance is how much longer the bytes may take with no harm done. A segment has half of its playing time,
// so that the buffer grows even at double speed, and an adaptive player sees room for a higher quality.
func (s Situation) allowance() time.Duration {
	if s.Need.Duration == 0 {
		return timeFor(s.Campus.Left, AmpleRate) + min(max(s.Need.Buffered-s.Need.Waited, 0), maxLead)
	}
	return min(s.Need.Duration/2, s.Need.Buffered/3) - s.Need.Waited
}

// Tolerance is how long a member or a coordinator may be silent before the viewer turns elsewhere.
func (s Situation) Tolerance() time.Duration {
	// In a crowd the uplink is the scarce thing, and giving up on a busy neighbour would only add to its load.
	if !s.Need.Waiting || s.Campus.Crowd && (s.Need.Buffered == 0 || s.Need.Duration == 0) {
		return max(s.Patience, MaxSilence)
	}
	if s.Campus.Crowd {
		return max(s.Patience, min(s.spare(), MaxSilence))
	}
	// Turning to the origin after a probe costs a second round trip, which comes out of the patience.
	return max(s.Patience-min(s.Origin.Delay, s.Patience/4), min(s.spare()/2, MaxSilence))
}

// spare is what would be left of the player's buffer if the origin took over now.
// An origin that is unknown, or too slow to keep up, counts as one that just keeps up.
func (s Situation) spare() time.Duration {
	rescue := s.Origin.Delay + s.playingTime(s.Origin.Left)
	if s.originKeepsUp() {
		rescue = s.Origin.Delay + timeFor(s.Origin.Left, s.Origin.Rate)
	}
	return s.Need.Buffered - s.Need.Waited - rescue
}

// noTimeToSpare is false where the origin alone would stall too, since then only the campus can help.
// An origin that has not been measured might keep up, which matters only if the campus is not done quickly.
func (s Situation) noTimeToSpare() bool {
	// With less than the reserve, as at a live edge, the player is as good as starting.
	playing := s.Need.Waiting && s.Need.Buffered >= reserve && s.Need.Duration > 0 && !s.Campus.Following
	mayKeepUp := s.originKeepsUp() || s.Origin.Rate == 0 && s.Need.Waited > s.Origin.Delay+s.Patience
	return playing && s.Origin.Has && !s.Origin.Exclusive && !s.Campus.Crowd && mayKeepUp && s.spare() < reserve
}

// originKeepsUp gives the origin the benefit of the doubt, since a pause may have spoilt its measurement.
func (s Situation) originKeepsUp() bool {
	best := max(s.Origin.Rate, s.Origin.Best)
	return s.Origin.Rate > 0 && s.Origin.Delay+timeFor(s.Need.Size, best) <= s.Need.Duration*5/4
}

func (s Situation) playingTime(bytes int64) time.Duration {
	return time.Duration(float64(s.Need.Duration) * min(1, float64(bytes)/float64(max(s.Need.Size, 1))))
}

// together returns how long the bytes would take if the spare holders joined in, each as fast as those that send now.
func (c Campus) together(alone time.Duration) (_ time.Duration, divisible bool) {
	holders := max(c.Holders, 1)
	all := min(holders+c.Spares, MaxHolders)
	return alone * time.Duration(holders) / time.Duration(all), all > holders && !c.Following && c.Left > int64(holders)*MinDivisible
}

func (o Origin) delay() time.Duration {
	if o.Open {
		return 0
	}
	return o.Delay
}

func (o Origin) time() time.Duration { return o.delay() + timeFor(o.Left, o.Rate) }

func timeFor(bytes int64, rate float64) time.Duration {
	const longest = 24 * 60 * 60 // seconds, so that no sum overflows
	return time.Duration(min(float64(max(bytes, 0))/rate, longest) * float64(time.Second))
}
