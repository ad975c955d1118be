package spares

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestEachMemberSendsADaysWorthAtMost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		receiver := NewReceiver(nil)
		if !receiver.charge("a", 8<<30) || receiver.charge("a", 1) || !receiver.charge("b", 1) {
			t.Error("the limit is not 8 GiB for each member")
		}
		time.Sleep(12 * time.Hour)
		if receiver.charge("a", 5<<30) || !receiver.charge("a", 3<<30) {
			t.Error("half a day did not restore half of it")
		}
	})
}
