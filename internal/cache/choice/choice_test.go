package choice

import (
	"testing"
	"testing/synctest"
	"time"
)

const (
	mbit    = 1_000_000 / 8
	ms      = time.Millisecond
	segment = 4 * 2.5 * mbit
)

// playing is a player with 15 s buffered that has just asked for a segment, with a 20 Mbit/s holder and a 50 Mbit/s origin.
func playing(changes ...func(*Situation)) Situation {
	s := Situation{
		Need:     Need{Waiting: true, Size: segment, Duration: 4 * time.Second, Buffered: 15 * time.Second},
		Campus:   Campus{Has: true, Left: segment, Rate: 20 * mbit, Steady: true, Holders: 1},
		Origin:   Origin{Has: true, Left: segment, Link: Link{Delay: 30 * ms, Rate: 50 * mbit}},
		Patience: 200 * ms,
	}
	for _, change := range changes {
		change(&s)
	}
	return s
}

type change = func(*Situation)

func campusAt(rate float64) change     { return func(s *Situation) { s.Campus.Rate = rate * mbit } }
func originAt(rate float64) change     { return func(s *Situation) { s.Origin.Rate = rate * mbit } }
func silentFor(d time.Duration) change { return func(s *Situation) { s.Campus.Silent = d } }
func buffered(d time.Duration) change  { return func(s *Situation) { s.Need.Buffered = d } }

func starting(s *Situation)  { s.Need.Buffered = 0 }
func aFile(s *Situation)     { s.Need.Duration, s.Need.Buffered = 0, 0 }
func ahead(s *Situation)     { s.Need = Need{} }
func twoSpares(s *Situation) { s.Campus.Spares = 2 }
func following(s *Situation) { s.Campus.Crowd, s.Campus.Following = true, true }
func sending(s *Situation)   { s.Origin.Open, s.Origin.Sending = true, true }
func justBegun(s *Situation) { s.Campus.Steady = false }

func TestEachOutcome(t *testing.T) {
	for name, c := range map[string]struct {
		Situation
		want Outcome
	}{
		"nobody has it":              {playing(func(s *Situation) { s.Campus = Campus{} }), OriginOnly},
		"an answer that others need": {playing(func(s *Situation) { s.Origin.Committed = true }), OriginOnly},

		"slower than the origin, and in time": {playing(campusAt(6)), CampusInTime},
		"too slow for double speed":           {playing(campusAt(4)), OriginIsFaster},
		"the same, with two more holders":     {playing(campusAt(4), twoSpares), MoreHolders},
		"the same, on a full uplink":          {playing(campusAt(4), originAt(1.5)), CampusIsFaster},
		"the same, with the origin unknown":   {playing(campusAt(4), originAt(0)), Race},
		"the same, on a new connection":       {playing(campusAt(4), justBegun), CampusInTime},
		"in time, but already overtaken":      {playing(campusAt(6), sending), OriginIsFaster},
		"an old measurement before a stall": {
			playing(campusAt(2), originAt(1), buffered(4*time.Second), func(s *Situation) { s.Origin.Age = time.Minute }), Race,
		},

		"a start within the patience":    {playing(starting, campusAt(30)), CampusIsFaster},
		"a start that would be late":     {playing(starting, campusAt(10)), OriginIsFaster},
		"the same, on a new connection ": {playing(starting, campusAt(10), justBegun), Race},
		"a start with much patience":     {playing(starting, campusAt(10), func(s *Situation) { s.Patience = 2 * time.Second }), CampusInTime},
		"a start from an unknown holder": {playing(starting, campusAt(0)), CampusInTime},

		"a file at an ample rate":  {playing(aFile, campusAt(17)), CampusInTime},
		"a dip after a fast start": {playing(aFile, campusAt(4), buffered(time.Minute)), CampusInTime},
		"a trickle after one":      {playing(aFile, campusAt(1), buffered(time.Minute)), OriginIsFaster},
		"a file at less":           {playing(aFile, campusAt(10)), OriginIsFaster},

		"a doze with a full buffer":    {playing(silentFor(600 * ms)), CampusInTime},
		"a doze at the start":          {playing(silentFor(600*ms), starting), CampusIsSilent},
		"a doze beside another holder": {playing(silentFor(600*ms), starting, twoSpares), HolderIsSilent},
		"a long silence":               {playing(silentFor(2 * time.Second)), CampusIsSilent},
		"a doze and a failed origin":   {playing(silentFor(time.Minute), func(s *Situation) { s.Origin.Has = false }), CampusInTime},

		"an origin that only just keeps up": {playing(originAt(3), buffered(4*time.Second)), NoTimeToSpare},
		"one that does not keep up":         {playing(originAt(1.5), buffered(4*time.Second)), CampusInTime},
		"one that is unknown":               {playing(originAt(0), buffered(4*time.Second)), CampusInTime},
		"the same, a little later":          {playing(originAt(0), buffered(4*time.Second), func(s *Situation) { s.Need.Waited = 300 * ms }), NoTimeToSpare},
		"a live edge":                       {playing(campusAt(100), buffered(700*ms)), CampusInTime},
		"one that cannot send beside it": {
			playing(originAt(3), buffered(4*time.Second), func(s *Situation) { s.Origin.Exclusive = true }), CampusInTime,
		},

		"a claimant about as fast as the origin": {playing(starting, following, campusAt(2), originAt(3)), CampusIsFaster},
		"a claimant far slower":                  {playing(starting, following, campusAt(0.1), originAt(3)), OriginIsFaster},
		"a busy claimant":                        {playing(starting, following, campusAt(50), silentFor(time.Second)), CampusInTime},

		"fetching ahead from a trickle": {playing(ahead, campusAt(0.1)), CampusInTime},
		"fetching ahead of late bytes":  {playing(ahead, func(s *Situation) { s.Need.Behind = true }), Yield},
	} {
		if got := Choose(c.Situation); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestOriginIsAskedForLittleOnlyWhenItWillProbablyBeStopped(t *testing.T) {
	for name, c := range map[string]struct {
		Situation
		want bool
	}{
		"unknown, beside a holder that keeps up": {playing(campusAt(5), originAt(0)), true},
		"unknown, beside one that does not":      {playing(campusAt(1), originAt(0)), false},
		"unknown, beside a silent one":           {playing(starting, originAt(0), silentFor(time.Second)), false},
		"too slow, during a doze":                {playing(originAt(1.5), silentFor(time.Minute)), true},
		"fast enough, during a doze":             {playing(originAt(3), silentFor(time.Minute)), false},
	} {
		if got := c.Trial(); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestMeterIsSteadyOnlyAfterSlowStart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const roundTrip, ceiling = 200 * ms, 224_000
		var m Meter
		for round, window := 0, int64(14_000); round < 8; round, window = round+1, min(2*window, ceiling) {
			for range 10 {
				time.Sleep(roundTrip / 10)
				m.Add(window / 10)
			}
			if got := m.Read(roundTrip); got.Steady != (round > 4) || round > 0 && got.Rate != float64(window)/roundTrip.Seconds() {
				t.Errorf("after round %d, of %d bytes: %+v", round, window, got)
			}
		}
	})
}

func flowing(rate float64, d time.Duration) *Meter {
	var m Meter
	for range d / (10 * ms) {
		time.Sleep(10 * ms)
		m.Add(int64(rate / 100))
	}
	return &m
}

func TestLinksKeepOnlyTellingRatesAndForgetThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		links := NewLinks(time.Minute)
		want := func(what string, rate, best float64) {
			t.Helper()
			if got := links.Get("a"); got.Rate != rate || got.Best != best || got.Delay != 50*ms {
				t.Errorf("%s: %+v", what, got)
			}
		}
		links.NoteDelay("a", 150*ms)
		links.NoteDelay("a", 50*ms)
		links.NoteRate("a", flowing(8*mbit, 110*ms))
		want("a short transfer", 0, 0)
		links.NoteTrial("a", flowing(8*mbit, 110*ms), 5*mbit)
		want("one that beat its rival", 8*mbit, 8*mbit)
		links.NoteRate("a", flowing(4*mbit, 1010*ms))
		want("a slower one", 4*mbit, 8*mbit)
		time.Sleep(61 * time.Second)
		want("a minute later", 0, 0)
	})
}

func TestBufferGrowsWithEachNextSegmentAndErrsLow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := NewBuffers()
		want := func(what, track string, position int64, level time.Duration) {
			t.Helper()
			if got := b.Level(track, position); got != level {
				t.Errorf("%s: got %s, want %s", what, got, level)
			}
		}
		for position := range int64(2) {
			b.Sent("high", position, position+1, 4*time.Second)
			time.Sleep(time.Second)
		}
		want("the next segment", "high", 2, 6*time.Second)
		want("a seek", "high", 9, 0)
		want("another quality", "low", 2, 0)
		b.Sent("high", 2, 3, time.Hour)
		want("a very full buffer", "high", 3, maxBuffered)
		time.Sleep(time.Minute)
		want("after a pause", "high", 3, 0)
	})
}

func TestEarlyPauseDoesNotPassForASlowLink(t *testing.T) {
	for pauseAt := 1; pauseAt < 6; pauseAt++ {
		synctest.Test(t, func(t *testing.T) {
			const record, gap = 16_000, 40 * ms
			var m Meter
			for i := 0; !m.Read(0).Steady; i++ {
				if time.Sleep(gap); i == pauseAt {
					time.Sleep(300 * ms)
				}
				m.Add(record)
			}
			if got := m.Read(0).Rate; got < 0.6*record/gap.Seconds() {
				t.Errorf("with a pause before record %d, the steady rate is %.0f", pauseAt, got)
			}
		})
	}
}
