package proxy

import (
	"testing"
	"testing/synctest"
	"time"
)

func (d *device) isSpliced() bool {
	ended, open := d.begin()
	if open {
		ended()
	}
	return !open
}

func TestWhatMakesADeviceSpliced(t *testing.T) {
	const page, media = "page.test:443", "media.test:443"
	walkOut := func(d *device, times int) {
		for range times {
			d.closedUnused(page)
		}
	}
	for name, c := range map[string]struct {
		story   func(*device)
		spliced bool
	}{
		"an alert":                        {func(d *device) { d.refused() }, true},
		"an alert among successes":        {func(d *device) { d.used(page); d.refused(); d.used(page) }, true},
		"a hang-up":                       {func(d *device) { d.hungUp(page) }, true},
		"a spare dropped after a success": {func(d *device) { d.used(page); d.hungUp(page) }, false},
		"a spare dropped just before one": {func(d *device) { d.hungUp(page); d.used(page) }, false},
		"a hang-up on another host":       {func(d *device) { d.used(page); d.hungUp(media); d.used(page) }, true},
		"a hang-up long after a success":  {func(d *device) { d.used(page); time.Sleep(time.Minute); d.hungUp(page) }, true},
		"a spare after an alert":          {func(d *device) { d.refused(); d.hungUp(page); d.used(page) }, true},
		"two probes":                      {func(d *device) { walkOut(d, 2) }, false},
		"three walk-outs":                 {func(d *device) { walkOut(d, 3) }, true},
		"walk-outs between successes":     {func(d *device) { walkOut(d, 2); d.used(media); walkOut(d, 2) }, false},
	} {
		synctest.Test(t, func(t *testing.T) {
			d := &device{}
			if c.story(d); d.isSpliced() != c.spliced {
				t.Errorf("after %s, spliced should be %v", name, c.spliced)
			}
		})
	}
}

func TestDeviceIsTriedAgainOnlyAfterAQuietHour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := &device{}
		d.refused()
		for range 5 {
			if time.Sleep(59 * time.Minute); !d.isSpliced() {
				t.Fatal("it was tried again while in use")
			}
		}
		if time.Sleep(time.Hour); d.isSpliced() {
			t.Error("it was never tried again")
		}
	})
}

func TestNextTryWaitsBrieflyForTheHandshakeBeforeIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := &device{}
		ended, _ := d.begin()
		time.AfterFunc(handshakeWait/2, func() {
			d.refused()
			ended()
		})
		if !d.isSpliced() {
			t.Error("the second try overtook the refusal")
		}

		stalled, began := &device{}, time.Now()
		stalled.begin()
		if stalled.isSpliced() || time.Since(began) != handshakeWait {
			t.Errorf("a stalled handshake held up the next for %v", time.Since(began))
		}
	})
}
