package peer

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestFetchingAheadGivesWayToAViewerWhoWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		limit := NewServer(ServerOptions{MaxUploads: 8, MaxRate: ratePerMember}).limit.Load() // room for one member
		newSlot := func(member string, ahead bool) *slot { return &slot{member: member, ahead: ahead, since: time.Now()} }
		want := func(what string, got, want bool) {
			t.Helper()
			if got != want {
				t.Errorf("%s: got %v", what, got)
			}
		}
		early, ownAhead, waiting := newSlot("a", true), newSlot("b", true), newSlot("b", false)
		want("room for fetching ahead", limit.take(early), true)
		want("room for a second member's", limit.take(newSlot("c", true)), false)
		want("room for a viewer who waits", limit.take(waiting), true)
		want("room for a second viewer", limit.take(newSlot("c", false)), false)
		want("giving way at once", limit.givesWay(early), false)
		time.Sleep(strainedAfter + time.Millisecond)
		want("giving way to a slow upload", limit.givesWay(early), true)
		limit.release(early)
		want("room for the viewer's own", limit.take(ownAhead), true)
		want("giving way to that viewer", limit.givesWay(ownAhead), false)
		if uploads, rate := limit.share("c"); uploads != 2 || rate != ratePerMember/2 {
			t.Errorf("another member is offered %d bytes a second, beside %d uploads", rate, uploads)
		}
	})
}
