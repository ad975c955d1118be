package anonymous

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"
)

func TestResultsStandForTheirTimeAndAHostGetsFewRefusals(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := NewMemory()
		want := func(what string, got, want bool) {
			t.Helper()
			if got != want {
				t.Errorf("%s: got %v", what, got)
			}
		}
		m.Note("host", "open", Bare, Given)
		m.Note("host", "closed", Bare, Refused)
		m.Note("host", "busy", Bare, Unanswered)
		want("another form", m.Due("host", "closed", SignedOut), true)
		want("a busy origin, at once", m.Due("host", "busy", Bare), false)
		for i := range refusalBurst {
			m.Note("host", fmt.Sprint(i), Bare, Refused)
		}
		want("a new video, after many refusals", m.Due("host", "new", Bare), false)
		want("one that was given", m.Due("host", "open", Bare) && m.WasGiven("open", Bare), true)
		want("another host", m.Due("other", "new", Bare), true)

		time.Sleep(6 * time.Minute)
		want("a busy origin, later", m.Due("host", "busy", Bare), true)
		want("a refused video, later", m.Due("host", "closed", Bare), false)
		want("what was given long ago", m.WasGiven("open", Bare), false)
		time.Sleep(time.Hour)
		want("a refused video, after an hour", m.Due("host", "closed", Bare), true)
	})
}
