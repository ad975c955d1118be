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
	// suspectFor is how long suspect segments are not served, and a rejected video is left to YouTube.
	suspectFor = time.Hour
)

// deviceVideo is one video on one device, across reloads.
type deviceVideo struct{ device, video string }

func (p *playback) deviceVideo() deviceVideo { return deviceVideo{p.device, p.VideoID} }

// applyReception acts on what is new in the playback's reception. It needs playback.mu.
func (h *Handler) applyReception(p *playback, now time.Time) {
	before, reception := p.reception, p.session.Reception()
	p.reception = reception
	if reception.Accepted > before.Accepted && reception.Accepted <= goodAfter && reception.Rejected == "" {
		h.breaker.accepted(p, reception.Accepted == goodAfter, now)
	}
	if reception.Accepted > 0 && before.Accepted == 0 {
		h.counts.Add(acceptedCount+p.version, 1)
	}
	for _, piece := range p.session.TakeSuspects() {
		h.suspectSegments.Set(p.keyOf(piece), now.Add(suspectFor))
	}
	if reception.Rejected != before.Rejected {
		h.reject(p, reception.Rejected, now)
	}
	h.watchSilence(p, now)
}

func (h *Handler) reject(p *playback, sign sabr.Symptom, now time.Time) {
	h.passUntil.Set(p.deviceVideo(), now.Add(suspectFor))
	h.breaker.rejected(p, now)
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
			h.spawn(func() { h.withSession(p, (*sabr.Session).Tick) })
		})
	}
}

// notifyLatest gives news to the requesting device's latest playback of a video, if it has one.
func (h *Handler) notifyLatest(r *http.Request, videoID string, news func(*sabr.Session, time.Time)) {
	if p, ok := h.latest.Get(deviceVideo{relay.Device(r), videoID}); ok {
		h.withSession(p, news)
	}
}

// passReason returns why the cache makes no answers for a playback, whatever it holds, or "".
func (h *Handler) passReason(p *playback) sabr.Reason {
	now := time.Now()
	if h.campusOff() {
		return sabr.CampusOff
	}
	if why := h.breaker.passReason(p, now); why != "" {
		return why
	}
	if until, _ := h.passUntil.Get(p.deviceVideo()); now.Before(until) {
		return sabr.Rejected
	}
	if p.afterFreeze {
		return sabr.Reloaded
	}
	return ""
}

// Trouble returns why browsers are not answered from the cache, or nil.
func (h *Handler) Trouble() error {
	off := h.breaker.switchedOff(time.Now())
	if len(off) == 0 {
		return nil
	}
	until := slices.MaxFunc(slices.Collect(maps.Values(off)), time.Time.Compare)
	return fmt.Errorf("YouTube's player (%s) rejected its answers too often, so it plays from YouTube until %s. "+
		"Upgrade Potluck, or restart it and report the fault with `potluck record`",
		strings.Join(slices.Sorted(maps.Keys(off)), ", "), until.Format("Mon 15:04"))
}
