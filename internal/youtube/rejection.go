package youtube

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/relay"
	"github.com/potluck-cache/potluck/internal/youtube/sabr"
)

const (
	// failuresToSwitchOff counts rejected playbacks with no good one between them.
	failuresToSwitchOff = 3
	// goodAfter is how many taken answers make a playback a good one.
	goodAfter    = 3
	switchOffFor = 24 * time.Hour
	setAsideFor  = time.Hour
)

// verdict is what a playback has been counted as.
type verdict int

const (
	undecided verdict = iota
	good
	failed
)

// judge needs playback.mu.
func (h *Handler) judge(p *playback) {
	accepted, rejected, suspects := p.session.Verdict()
	switch {
	case rejected && p.judged != failed:
		p.judged = failed
		for _, piece := range suspects {
			h.setAside.Set(p.keyOf(piece), time.Now().Add(setAsideFor))
		}
		if h.breaker.failed() {
			h.log.Warn("YouTube is no longer answered from the cache", "cause", h.Trouble())
		}
	case accepted >= goodAfter && p.judged == undecided:
		p.judged = good
		h.breaker.succeeded()
	}
}

// noticeAbandoned is for a request that a player makes when it gives up on SABR.
func (h *Handler) noticeAbandoned(v *video, r *http.Request) {
	v.mu.Lock()
	p := v.latest
	v.mu.Unlock()
	if p != nil && p.device == relay.Device(r) {
		h.with(p, (*sabr.Session).Abandoned)
	}
}

// noticeComplaint reads the errors that the player reports to YouTube.
func (h *Handler) noticeComplaint(r *http.Request) {
	if r.URL.Path != "/api/stats/qoe" {
		return
	}
	query := r.URL.Query()
	errors := strings.Join(query["error"], ",")
	p, known := h.byNonce.Get(query.Get("cpn"))
	if known && p.device == relay.Device(r) && (strings.Contains(errors, "fmt.") || strings.Contains(errors, "sabr.fallback")) {
		h.with(p, (*sabr.Session).Complained)
	}
}

// breaker switches answers from the cache off for the whole proxy, since a
// player that YouTube has changed would otherwise stumble at every video.
type breaker struct {
	mu       sync.Mutex
	failures int
	offUntil time.Time
}

// failed reports whether this failure switched answers off.
func (b *breaker) failed() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.failures++; b.failures < failuresToSwitchOff {
		return false
	}
	b.failures, b.offUntil = 0, time.Now().Add(switchOffFor)
	return true
}

func (b *breaker) succeeded() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.failures = 0
}

func (b *breaker) off() (until time.Time, off bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.offUntil, time.Now().Before(b.offUntil)
}

// Trouble returns why browsers are not answered from the cache, or nil.
func (h *Handler) Trouble() error {
	until, off := h.breaker.off()
	if !off {
		return nil
	}
	return fmt.Errorf("players rejected its answers in %d playbacks in a row, so videos come from YouTube until %s. "+
		"Upgrade Potluck, or restart it and report the fault with `potluck record`", failuresToSwitchOff, until.Format("Mon 15:04"))
}
