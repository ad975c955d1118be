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
		leader := newTerm(slog.New(slog.DiscardHandler))
		leader.first = true
		seen := leader.position()
		for range 2 {
			leader.take("parent", report{Member: "member", Address: "10.0.0.1:1", Added: held}, time.Now())
			if err := leader.delete(t.Context(), deleteRequest{Member: "member", Videos: keys}); err != nil {
				t.Fatal(err)
			}
		}
		answer := leader.sync("other parent", syncRequest{position: seen, Address: "10.0.0.2:1"})
		if answer.Reset || len(answer.Events) == 0 || len(answer.Events) > 4 {
			t.Errorf("videos %s: reset is %v, with %d events", name, answer.Reset, len(answer.Events))
		}
	}
}

func TestManyDeletedVideosAreNamedByNoParent(t *testing.T) {
	inCampus(t, func(c *campus) {
		holder, asker := twoSides(c, 1)
		videos := []string{"video"}
		for i := range 2 * maxEventsAtOnce {
			videos = append(videos, fmt.Sprint(i))
			holder.hold(fmt.Sprint(i), true)
		}
		holder.hold("kept", true)
		c.within(time.Second, "the announcement", func() bool { return asker.finds(holder, "kept") })
		c.check(holder.member.Delete(c.Context(), videos...))
		if asker.finds(holder, "video") || !asker.finds(holder, "kept") {
			c.Error("the other parent names the holder for a deleted video, or not for a kept one")
		}
	})
}

func TestParentsLeasesDoNotOutlastASleep(t *testing.T) {
	before := clocktest.BeforeSleep(time.Hour)
	if (&Parent{syncedAt: before}).inTouch(time.Now()) || (&holder{present: true, heard: before}).live(time.Now()) {
		t.Error("the master's or a client's word from before the sleep still counts")
	}
}
