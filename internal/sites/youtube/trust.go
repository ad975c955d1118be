package youtube

import (
	"regexp"
	"slices"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
)

const (
	// triesIfUnproven is how many playbacks may fail, or be on trial, for a version that has never accepted an answer.
	triesIfUnproven = 2
	// triesIfProven counts rejected playbacks with no good one between them.
	triesIfProven = 3
	// trialLasts is when a trial with no verdict, such as a tab that was closed at once, stops counting.
	trialLasts   = 10 * time.Minute
	switchOffFor = 24 * time.Hour
	// maxVersions is generous: YouTube's site has a new one most days, and its apps have a few each.
	maxVersions = 64
)

var validVersion = regexp.MustCompile(`^[A-Z0-9_]{1,32} [0-9][0-9.]{0,23}$`)

// playerVersion names the player that asks, such as "WEB 2.20260123.01.00".
func (m mediaURL) playerVersion() string {
	if version := m.get("c") + " " + m.get("cver"); validVersion.MatchString(version) {
		return version
	}
	return "unknown"
}

// trust decides which versions of the player get answers from the cache. One
// that YouTube has changed would otherwise freeze at every video.
type trust struct {
	mu       sync.Mutex
	versions map[string]*versionRecord
}

type versionRecord struct {
	proven   bool // it has accepted an answer
	strikes  []strike
	lastUsed time.Time
}

// strike is a playback that counts against its version until a time: a rejected one, or one on trial.
type strike struct {
	playback gateKey
	device   string
	rejected bool
	until    time.Time
}

// record needs t.mu.
func (t *trust) record(version string, now time.Time) *versionRecord {
	if t.versions == nil {
		t.versions = map[string]*versionRecord{}
	}
	v := t.versions[version]
	if v == nil {
		t.makeRoom()
		v = &versionRecord{}
		t.versions[version] = v
	}
	v.lastUsed = now
	v.strikes = slices.DeleteFunc(v.strikes, func(s strike) bool { return !now.Before(s.until) })
	return v
}

func (t *trust) makeRoom() {
	if len(t.versions) < maxVersions {
		return
	}
	var oldest string
	for version, v := range t.versions {
		if oldest == "" || v.lastUsed.Before(t.versions[oldest].lastUsed) {
			oldest = version
		}
	}
	delete(t.versions, oldest)
}

// spentUntil returns when a device gets another try, if the strikes that count have used up its tries.
// It takes several devices to switch a version off for all, so that one cannot spoil a gateway.
func (v *versionRecord) spentUntil(device string, counts func(strike) bool) (until time.Time, spent bool) {
	own, devices := 0, map[string]bool{}
	for _, s := range v.strikes {
		if !counts(s) {
			continue
		}
		if len(devices) == 0 || s.until.Before(until) {
			until = s.until
		}
		devices[s.device] = true
		if s.device == device {
			own++
		}
	}
	tries := triesIfUnproven
	if v.proven {
		tries = triesIfProven
	}
	return until, max(own, len(devices)) >= tries
}

func isRejection(s strike) bool { return s.rejected }

// refusal returns why a playback may not have an answer from the cache, or "".
func (t *trust) refusal(p *playback, now time.Time) sabr.Reason {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.record(p.version, now).refusal(p)
}

func (v *versionRecord) refusal(p *playback) sabr.Reason {
	if _, spent := v.spentUntil(p.device, isRejection); spent {
		return sabr.SwitchedOff
	}
	if _, spent := v.spentUntil(p.device, func(strike) bool { return true }); spent && !v.hasStrike(p) {
		return sabr.Untried
	}
	return ""
}

func (v *versionRecord) hasStrike(p *playback) bool {
	return slices.ContainsFunc(v.strikes, func(s strike) bool { return s.playback == p.key })
}

// admit is refusal for an answer that is ready to be sent. It uses up a try if the version is unproven.
func (t *trust) admit(p *playback, now time.Time) sabr.Reason {
	t.mu.Lock()
	defer t.mu.Unlock()
	v := t.record(p.version, now)
	why := v.refusal(p)
	if why == "" && !v.proven && !v.hasStrike(p) {
		v.strikes = append(v.strikes, strike{playback: p.key, device: p.device, until: now.Add(trialLasts)})
	}
	return why
}

func (t *trust) proven(version string, now time.Time) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.record(version, now).proven
}

// accepted ends the version's trials. A good playback also clears its rejections.
func (t *trust) accepted(p *playback, good bool, now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	v := t.record(p.version, now)
	v.proven = true
	v.strikes = slices.DeleteFunc(v.strikes, func(s strike) bool { return good || !s.rejected })
}

func (t *trust) rejected(p *playback, now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	v := t.record(p.version, now)
	v.strikes = slices.DeleteFunc(v.strikes, func(s strike) bool { return s.playback == p.key })
	v.strikes = append(v.strikes, strike{playback: p.key, device: p.device, rejected: true, until: now.Add(switchOffFor)})
}

// switchedOff returns the versions that this machine's browsers get no answers for, and until when.
func (t *trust) switchedOff(now time.Time) map[string]time.Time {
	t.mu.Lock()
	defer t.mu.Unlock()
	off := map[string]time.Time{}
	for version, v := range t.versions {
		if until, spent := v.spentUntil(relay.ThisMachine, func(s strike) bool { return s.rejected && now.Before(s.until) }); spent {
			off[version] = until
		}
	}
	return off
}

// refuses reports whether a device gets no answers for a version, whatever the playback.
func (t *trust) refuses(version, device string, now time.Time) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	_, spent := t.record(version, now).spentUntil(device, isRejection)
	return spent
}
