package youtube

import (
	"fmt"
	"net/url"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/sites/youtube/mediaurl"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
)

var morning = time.Unix(1_000_000, 0)

func playbackOn(device string, number byte) *playback {
	return &playback{key: viewerKey{number}, device: device, version: "WEB 2.1"}
}

func wantAdmitted(t *testing.T, versions *versionBreaker, p *playback, after time.Duration, want sabr.Reason) {
	t.Helper()
	if got := versions.admit(p, morning.Add(after)); got != want {
		t.Errorf("playback %d after %s: got %q, want %q", p.key[0], after, got, want)
	}
}

func TestProbationsWithNoOutcomeLapseAndSwitchNothingOff(t *testing.T) {
	var versions versionBreaker
	for i, want := range []sabr.Reason{"", "", sabr.Untried} {
		wantAdmitted(t, &versions, playbackOn(relay.ThisMachine, byte(i)), 0, want)
	}
	wantAdmitted(t, &versions, playbackOn(relay.ThisMachine, 1), 0, "")
	if off := versions.switchedOff(morning); len(off) > 0 {
		t.Errorf("switched off: %v", off)
	}
	wantAdmitted(t, &versions, playbackOn(relay.ThisMachine, 2), probationLasts, "")
}

func TestProvenVersionIsSwitchedOffForADayByThreeRejectionsInARow(t *testing.T) {
	var versions versionBreaker
	reject := func(numbers ...byte) {
		for _, n := range numbers {
			wantAdmitted(t, &versions, playbackOn(relay.ThisMachine, n), 0, "")
			versions.rejected(playbackOn(relay.ThisMachine, n), morning)
		}
	}
	next := playbackOn(relay.ThisMachine, 0)
	versions.accepted(next, false, morning)
	reject(1, 2)
	versions.accepted(next, true, morning)
	reject(3, 4, 5)
	wantAdmitted(t, &versions, next, switchOffFor-time.Second, sabr.SwitchedOff)
	if until := versions.switchedOff(morning)[next.version]; !until.Equal(morning.Add(switchOffFor)) {
		t.Errorf("off until %s", until)
	}
	wantAdmitted(t, &versions, next, switchOffFor, "")
}

func TestOneDeviceCannotSwitchAGatewayOff(t *testing.T) {
	var versions versionBreaker
	for i := range byte(5) {
		versions.rejected(playbackOn("10.0.0.1", i), morning)
	}
	wantAdmitted(t, &versions, playbackOn("10.0.0.1", 10), 0, sabr.SwitchedOff)
	wantAdmitted(t, &versions, playbackOn("10.0.0.2", 11), 0, "")
	versions.rejected(playbackOn("10.0.0.2", 11), morning)
	wantAdmitted(t, &versions, playbackOn("10.0.0.3", 12), 0, sabr.SwitchedOff)
}

func TestVersionsAreBoundedAndPlainText(t *testing.T) {
	var versions versionBreaker
	for i := range 2 * maxVersions {
		versions.proven(fmt.Sprint("WEB 2.", i), morning.Add(time.Duration(i)))
	}
	if len(versions.versions) != maxVersions || versions.versions["WEB 2.0"] != nil {
		t.Errorf("%d versions are kept", len(versions.versions))
	}
	for query, want := range map[string]string{"c=WEB&cver=2.20260123.01.00": "WEB 2.20260123.01.00", "c=WEB": "unknown", "c=WEB&cver=1%3Cb%3E": "unknown"} {
		media, _ := mediaurl.Parse(&url.URL{Path: mediaurl.Path, RawQuery: "id=1&" + query})
		if got := media.PlayerVersion(); got != want {
			t.Errorf("%s: got %q", query, got)
		}
	}
}

func TestPauseBetweenFailedChecksDoublesToAnHour(t *testing.T) {
	var pause proofBackoff
	now := morning
	for _, minutes := range []time.Duration{1, 2, 4, 8, 16, 32, 60, 60} {
		pause.note(true, now)
		pause.note(true, now.Add(time.Second))
		now = now.Add(minutes * time.Minute)
		if !pause.running(now.Add(-time.Second)) || pause.running(now) {
			t.Fatalf("the pause is not %d minutes", minutes)
		}
	}
	pause.note(false, now)
	if pause.note(true, now); pause.running(now.Add(time.Minute)) {
		t.Error("a success did not start the pauses again")
	}
}

func TestReportsAreReadAsThePlayerWritesThem(t *testing.T) {
	for text, want := range map[string]sabr.Report{
		qualityPath + "?cmt=30.267:29.5,40.001:29.5&vps=30.267:B,40.001:B": {State: sabr.Buffering, Playhead: 29_500},
		qualityPath + "?vps=0.306%3APL%2C5.613%3APA&cmt=10.001%3A5.25":     {State: sabr.Paused, Playhead: 5250},
		qualityPath + "?vps=1:B":                              {},
		qualityPath + "?vps=1:B&cmt=1:NaN":                    {},
		qualityPath + "?error=0.1:sabr.fallback::0.0:a.1;b.2": {FormatError: true},
		watchTimePath + "?state=paused&final=1":               {State: sabr.Closed},
		watchTimePath + "?state=playing":                      {},
	} {
		u, _ := url.Parse(text)
		if got := reportIn(u.Path, reportValues(u.RawQuery)); got != want {
			t.Errorf("%s: got %+v", text, got)
		}
	}
}

func FuzzReport(f *testing.F) {
	f.Add("vps=0.3:PL,30.2:B&cmt=30.2:29.8&error=1:fmt.decode;%zz")
	f.Fuzz(func(t *testing.T, text string) {
		if report := reportIn(qualityPath, reportValues(text)); report.Playhead < 0 {
			t.Errorf("got %+v", report)
		}
	})
}
