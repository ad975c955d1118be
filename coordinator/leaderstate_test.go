package coordinator

import (
	"fmt"
	"log/slog"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/internal/base/clock/clocktest"
)

func manyKeys(n int) (keys []Key) {
	for i := range n {
		keys = append(keys, KeyOf(fmt.Sprint(i)))
	}
	return keys
}

func TestBurstOfDeletionsResetsNoParent(t *testing.T) {
	keys := manyKeys(maxClientHoldings)
	for name, held := range map[string][]Key{"that nobody holds": nil, "just announced": keys} {
		leader := newLeaderState(slog.New(slog.DiscardHandler))
		leader.first = true
		seen := leader.position()
		for range 2 {
			leader.applyReport("parent", report{Member: "member", Address: "10.0.0.1:1", Added: held}, time.Now())
			if err := leader.delete(t.Context(), deleteRequest{Member: "member", Videos: keys}); err != nil {
				t.Fatal(err)
			}
		}
		response := leader.sync("other parent", syncRequest{position: seen, Address: "10.0.0.2:1"})
		if response.Reset || len(response.Events) == 0 || len(response.Events) > 4 {
			t.Errorf("videos %s: reset is %v, with %d events", name, response.Reset, len(response.Events))
		}
	}
}

func TestManyDeletedVideosAreNamedByNoParent(t *testing.T) {
	inCampus(t, func(c *campus) {
		holder, requester := twoSides(c, 1)
		videos := []string{"video"}
		for i := range 2 * maxEventsAtOnce {
			videos = append(videos, fmt.Sprint(i))
			holder.hold(fmt.Sprint(i), true)
		}
		holder.hold("kept", true)
		c.within(time.Second, "the announcement", func() bool { return requester.finds(holder, "kept") })
		c.check(holder.member.Delete(c.Context(), videos...))
		if requester.finds(holder, "video") || !requester.finds(holder, "kept") {
			c.Error("the other parent names the holder for a deleted video, or not for a kept one")
		}
	})
}

func TestParentsLeasesDoNotOutlastASleep(t *testing.T) {
	before := clocktest.BeforeSleep(time.Hour)
	if (&Parent{syncedAt: before}).hasLease(time.Now()) || (&holder{present: true, heard: before}).live(time.Now()) {
		t.Error("the master's or a client's word from before the sleep still counts")
	}
}
