package clock

import (
	"testing"
	"time"

	"github.com/potluck-cache/potluck/internal/base/clock/clocktest"
)

func TestSleepCountsAndAClockSetBackDoesNot(t *testing.T) {
	slept := clocktest.BeforeSleep(time.Hour)
	if time.Since(slept) >= time.Hour || Since(slept) < time.Hour-time.Second {
		t.Errorf("an hour's sleep took %s by package time, and %s here", time.Since(slept), Since(slept))
	}
	beforeSettingBack := clocktest.BeforeSleep(-time.Hour).Add(-time.Minute)
	if got := Since(beforeSettingBack); got < time.Minute {
		t.Errorf("a minute took %s", got)
	}
}
