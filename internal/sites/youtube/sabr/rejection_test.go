package sabr

import (
	"slices"
	"strings"
	"testing"
	"time"
)

const second = time.Second

func deliver(s *Session, r *Request, after time.Duration, whole bool) {
	plan, _ := s.Decide(r, opened.Add(after))
	s.Sent(r, plan, slices.Concat(plan.Steps...), whole, opened.Add(after))
}

func send(s *Session, r *Request, after time.Duration) { deliver(s, r, after, true) }

// Each of these has just answered a player at 5 s, whose buffer ended at 20 s and now ends at 25 s.
func afterFirstAnswer() *Session {
	s := openSession(request(0, nil), 10)
	send(s, buffered(5000, 20_000), 0)
	return s
}

func afterLaterAnswer() *Session {
	s := provenSession(request(0, nil), 10)
	send(s, buffered(5000, 20_000), 0)
	return s
}

func afterAbortedAnswer() *Session {
	s := provenSession(request(0, nil), 10)
	deliver(s, buffered(5000, 20_000), 0, false)
	return s
}

func TestWhatSilenceMeans(t *testing.T) {
	for name, c := range map[string]struct {
		s        *Session
		reportAt time.Duration
		report   Report
		tickAt   time.Duration
		want     Symptom
	}{
		"within the buffer":              {s: afterFirstAnswer(), tickAt: 25*second - 1},
		"past the end of the buffer":     {s: afterFirstAnswer(), tickAt: 25 * second, want: wentSilent},
		"after an abort":                 {s: afterAbortedAnswer(), tickAt: 20 * second, want: aborted},
		"a tab closed without a word":    {s: afterLaterAnswer(), tickAt: time.Hour},
		"a tab closed at once":           {afterFirstAnswer(), second, Report{State: Closed}, time.Hour, ""},
		"a tab closed in mid-answer":     {afterAbortedAnswer(), 0, Report{State: Closed}, time.Hour, ""},
		"a tab closed after an abort":    {afterAbortedAnswer(), second, Report{State: Closed}, time.Hour, aborted},
		"a tab closed on a frozen frame": {afterFirstAnswer(), 22 * second, Report{State: Closed}, time.Hour, wentSilent},
		"a pause":                        {afterFirstAnswer(), 9 * second, Report{State: Paused}, time.Hour, ""},
		"a stall before the answer":      {afterLaterAnswer(), 20 * second, Report{State: Buffering, Playhead: 19_900}, 0, stalled},
		"a stall after it, in an outage": {afterLaterAnswer(), 30 * second, Report{State: Buffering, Playhead: 24_900}, 0, ""},
		"a report that crossed it":       {afterLaterAnswer(), second, Report{State: Buffering, Playhead: 19_900}, 0, ""},
	} {
		c.s.Reported(c.report, opened.Add(c.reportAt))
		c.s.Tick(opened.Add(c.tickAt))
		if got := c.s.Reception().Rejected; got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestWhatAReloadMeans(t *testing.T) {
	for name, c := range map[string]struct {
		s             *Session
		state         State
		at            time.Duration
		mayHaveFrozen bool
		want          Symptom
	}{
		"before the player could ask again": {s: afterFirstAnswer(), at: second, mayHaveFrozen: true},
		"with the first answer not taken":   {s: afterFirstAnswer(), at: 3 * second, mayHaveFrozen: true, want: reloaded},
		"after an abort":                    {s: afterAbortedAnswer(), at: second, mayHaveFrozen: true, want: reloaded},
		"while it plays":                    {s: afterLaterAnswer(), at: 14 * second},
		"once the buffer has run out":       {s: afterLaterAnswer(), at: 16 * second, mayHaveFrozen: true},
		"long afterwards":                   {s: afterLaterAnswer(), at: 3 * time.Minute},
		"in a pause":                        {s: afterLaterAnswer(), state: Paused, at: 16 * second},
		"after closing":                     {s: afterLaterAnswer(), state: Closed, at: 16 * second},
	} {
		c.s.Reported(Report{State: c.state}, opened)
		if got := c.s.Reloaded(opened.Add(c.at)); got != c.mayHaveFrozen || c.s.Reception().Rejected != c.want {
			t.Errorf("%s: got %v and %q", name, got, c.s.Reception().Rejected)
		}
	}
	s := afterFirstAnswer()
	s.Reloaded(opened.Add(second))
	if s.Tick(opened.Add(time.Hour)); s.Reception().Rejected != "" {
		t.Error("the silence of a page that was reloaded is taken for a rejection")
	}
}

func TestOnlyRepeatsInARowAreARejection(t *testing.T) {
	s := afterLaterAnswer()
	for round := range int64(4) {
		at, end := time.Duration(round)*10*second, 20_000+round*10_000
		if got := outcome(s, buffered(end-15_000, end), at+second); got != string(Repeated) {
			t.Fatalf("got %q", got)
		}
		send(s, buffered(end-10_000, end), at+5*second)
		send(s, buffered(end-5000, end+10_000), at+10*second)
	}
	if s.Reception().Rejected != "" {
		t.Fatal("answers that were dropped now and then are taken for a rejection")
	}
	outcome(s, buffered(45_000, 60_000), 41*second)
	send(s, buffered(45_000, 60_000), 42*second)
	if outcome(s, buffered(45_000, 60_000), 43*second); s.Reception().Rejected != askedAgain {
		t.Errorf("got %q", s.Reception().Rejected)
	}
}

func TestPlayerThatTimesOutAndTriesAnotherURLIsRejecting(t *testing.T) {
	s := afterAbortedAnswer()
	retry := buffered(14_000, 20_000)
	retry.settings[0]++
	if got := outcome(s, retry, 9*second); got != string(Repeated) {
		t.Errorf("got %q", got)
	}
	deliver(s, buffered(15_000, 20_000), 10*second, false)
	if outcome(s, buffered(19_000, 20_000), 19*second); s.Reception().Rejected != askedAgain {
		t.Errorf("got %q", s.Reception().Rejected)
	}
}

func TestRestartBlamesWhatWasBeingAppendedOrDecoded(t *testing.T) {
	suspects := func(s *Session) string {
		return strings.Join(slices.Compact(slices.Sorted(slices.Values(names(s.TakeSuspects())))), " ")
	}
	restart := func(playhead int64) *Request { return request(playhead, Message{Int(stateSinceSeek, 3)}) }
	s := afterLaterAnswer()
	s.Decide(restart(5100), opened.Add(second/10))
	if got := suspects(s); got != "1/5 2/3" || s.Reception().Rejected != "" {
		t.Errorf("a failed append: the suspects are %q, and the sign is %q", got, s.Reception().Rejected)
	}
	send(s, buffered(15_000, 30_000), 10*second)
	s.Decide(restart(15_100), opened.Add(10*second))
	if s.Reception().Rejected != restarted {
		t.Errorf("a second restart: the sign is %q", s.Reception().Rejected)
	}

	s = afterLaterAnswer()
	s.Decide(buffered(15_000, 40_000), opened.Add(10*second))
	s.Decide(restart(19_000), opened.Add(14*second))
	if got := suspects(s); got != "1/5 2/3" {
		t.Errorf("a failed decode: the suspects are %q", got)
	}

	for name, r := range map[string]*Request{"a quality pick": request(5100, Message{Int(stateStickyHeight, 144)}), "a seek that empties the buffer": restart(90_000)} {
		s = afterLaterAnswer()
		if s.Decide(r, opened.Add(second/10)); suspects(s) != "" {
			t.Errorf("%s has suspects", name)
		}
	}
}
