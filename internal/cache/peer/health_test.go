package peer

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestUnreachablePeerIsRememberedForLongerEachTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHealth()
		tries := 0
		for end := time.Now().Add(4 * time.Hour); time.Now().Before(end); time.Sleep(time.Second) {
			if !h.skipped("isolated") {
				tries++
				h.failed("isolated", false)
				h.failed("isolated", false) // a second request that was in flight
			}
		}
		if tries != 16 {
			t.Errorf("it was tried %d times in four hours", tries)
		}
		h.answered("isolated", true)
		h.failed("isolated", false)
		if time.Sleep(firstSkip); h.skipped("isolated") {
			t.Error("a whole transfer did not clear its record")
		}
	})
}

func TestPeerThatSentBadBytesIsShunnedForAnHour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHealth()
		h.failed("liar", true)
		h.answered("liar", true)
		if time.Sleep(shunFor - time.Second); !h.shunned("liar") {
			t.Error("good behaviour shortened it")
		}
		if time.Sleep(time.Second); h.skipped("liar") {
			t.Error("it never ends")
		}
	})
}
