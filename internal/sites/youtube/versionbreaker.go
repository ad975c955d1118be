package youtube

import (
	"slices"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
)

const (
	// triesIfUnproven is how many playbacks may fail, or be on probation, for a version that has never accepted an answer.
	triesIfUnproven = 2
	// triesIfProven counts rejected playbacks with no good one between them.
	triesIfProven = 3
	// probationLasts is when a probation with no outcome, such as a tab that was closed at once, stops counting.
	probationLasts = 10 * time.Minute
	switchOffFor   = 24 * time.Hour
	// maxVersions is generous: YouTube's site has a new one most days, and its apps have a few each.
	maxVersions = 64
)

// versionBreaker is a circuit breaker for each version of the player. It stops answers from the cache
// to one that rejects them, since a player that YouTube has changed would otherwise freeze at every video.
type versionBreaker struct {
	mu       sync.Mutex
	versions map[string]*versionRecord
}

type versionRecord struct {
	proven   bool // it has accepted an answer
	strikes  []strike
	lastUsed time.Time
}

// strike is a playback that counts against its version until a time: a rejected one, or one on probation.
type strike struct {
	playback viewerKey
	device   string
	rejected bool
	until    time.Time
}

// record needs b.mu.
func (b *versionBreaker) record(version string, now time.Time) *versionRecord {
	if b.versions == nil {
		b.versions = map[string]*versionRecord{}
	}
	v := b.versions[version]
	if v == nil {
		b.makeRoom()
		v = &versionRecord{}
		b.versions[version] = v
	}
	v.lastUsed = now
	v.strikes = slices.DeleteFunc(v.strikes, func(s strike) bool { return !now.Before(s.until) })
	return v
}

func (b *versionBreaker) makeRoom() {
	if len(b.versions) < maxVersions {
		return
	}
	var oldest string
	for version, v := range b.versions {
		if oldest == "" || v.lastUsed.Before(b.versions[oldest].lastUsed) {
			oldest = version
		}
	}
	delete(b.versions, oldest)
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

// passReason returns why a playback may not have an answer from the cache, or "".
func (b *versionBreaker) passReason(p *playback, now time.Time) sabr.Reason {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.record(p.version, now).passReason(p)
}

func (v *versionRecord) passReason(p *playback) sabr.Reason {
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

// admit is passReason for an answer that is ready to be sent. It uses up a try if the version is unproven.
func (b *versionBreaker) admit(p *playback, now time.Time) sabr.Reason {
	b.mu.Lock()
	defer b.mu.Unlock()
	v := b.record(p.version, now)
	why := v.passReason(p)
	if why == "" && !v.proven && !v.hasStrike(p) {
		v.strikes = append(v.strikes, strike{playback: p.key, device: p.device, until: now.Add(probationLasts)})
	}
	return why
}

func (b *versionBreaker) proven(version string, now time.Time) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.record(version, now).proven
}

// accepted ends the version's probations. A good playback also clears its rejections.
func (b *versionBreaker) accepted(p *playback, good bool, now time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	v := b.record(p.version, now)
	v.proven = true
	v.strikes = slices.DeleteFunc(v.strikes, func(s strike) bool { return good || !s.rejected })
}

func (b *versionBreaker) rejected(p *playback, now time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	v := b.record(p.version, now)
	v.strikes = slices.DeleteFunc(v.strikes, func(s strike) bool { return s.playback == p.key })
	v.strikes = append(v.strikes, strike{playback: p.key, device: p.device, rejected: true, until: now.Add(switchOffFor)})
}

// switchedOff returns the versions that this machine's browsers get no answers for, and until when.
func (b *versionBreaker) switchedOff(now time.Time) map[string]time.Time {
	b.mu.Lock()
	defer b.mu.Unlock()
	off := map[string]time.Time{}
	for version, v := range b.versions {
		if until, spent := v.spentUntil(relay.ThisMachine, func(s strike) bool { return s.rejected && now.Before(s.until) }); spent {
			off[version] = until
		}
	}
	return off
}

// refuses reports whether a device gets no answers for a version, whatever the playback.
func (b *versionBreaker) refuses(version, device string, now time.Time) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	_, spent := b.record(version, now).spentUntil(device, isRejection)
	return spent
}
