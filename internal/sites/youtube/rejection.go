package youtube

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
)

const (
	// goodAfter is how many accepted answers make a playback a good one.
	goodAfter = 3
	// setAsideFor is how long suspect segments are not served, and a rejected video is left to YouTube.
	setAsideFor = time.Hour
)

// viewing is one video on one device, across reloads.
type viewing struct{ device, video string }

func (p *playback) viewing() viewing { return viewing{p.device, p.VideoID} }

// judge acts on what is new in the playback's verdict. It needs playback.mu.
func (h *Handler) judge(p *playback, now time.Time) {
	before, verdict := p.judged, p.session.Verdict()
	p.judged = verdict
	if verdict.Accepted > before.Accepted && verdict.Accepted <= goodAfter && verdict.Rejected == "" {
		h.trust.accepted(p, verdict.Accepted == goodAfter, now)
	}
	if verdict.Accepted > 0 && before.Accepted == 0 {
		h.counts.Add(acceptedCount+p.version, 1)
	}
	for _, piece := range p.session.TakeSuspects() {
		h.setAside.Set(p.keyOf(piece), now.Add(setAsideFor))
	}
	if verdict.Rejected != before.Rejected {
		h.reject(p, verdict.Rejected, now)
	}
	h.watchSilence(p, now)
}

func (h *Handler) reject(p *playback, sign sabr.Sign, now time.Time) {
	h.leftToYouTube.Set(p.viewing(), now.Add(setAsideFor))
	h.trust.rejected(p, now)
	h.counts.Add(rejectedCount+p.version, 1)
	p.video.noteRejection(sign)
	h.log.Warn("a YouTube player rejected the cache's answer; reloading the video plays it from YouTube", "player", p.version, "sign", sign)
}

// watchSilence wakes the session at its deadline, since a frozen player sends nothing. It needs playback.mu.
func (h *Handler) watchSilence(p *playback, now time.Time) {
	if p.silence != nil {
		p.silence.Stop()
		p.silence = nil
	}
	if deadline, ok := p.session.Deadline(); ok {
		p.silence = time.AfterFunc(deadline.Sub(now), func() {
			h.spawn(func() { h.with(p, (*sabr.Session).Tick) })
		})
	}
}

// tellLatest gives news to the requesting device's latest playback of a video, if it has one.
func (h *Handler) tellLatest(r *http.Request, videoID string, news func(*sabr.Session, time.Time)) {
	if p, ok := h.latest.Get(viewing{relay.Device(r), videoID}); ok {
		h.with(p, news)
	}
}

// refusal returns why the cache makes no answers for a playback, whatever it holds, or "".
func (h *Handler) refusal(p *playback) sabr.Reason {
	now := time.Now()
	if h.campusOff() {
		return sabr.CampusOff
	}
	if why := h.trust.refusal(p, now); why != "" {
		return why
	}
	if until, _ := h.leftToYouTube.Get(p.viewing()); now.Before(until) {
		return sabr.Rejected
	}
	if p.afterFreeze {
		return sabr.Reloaded
	}
	return ""
}

// Trouble returns why browsers are not answered from the cache, or nil.
func (h *Handler) Trouble() error {
	off := h.trust.switchedOff(time.Now())
	if len(off) == 0 {
		return nil
	}
	until := slices.MaxFunc(slices.Collect(maps.Values(off)), time.Time.Compare)
	return fmt.Errorf("YouTube's player (%s) rejected its answers too often, so it plays from YouTube until %s. "+
		"Upgrade Potluck, or restart it and report the fault with `potluck record`",
		strings.Join(slices.Sorted(maps.Keys(off)), ", "), until.Format("Mon 15:04"))
}
