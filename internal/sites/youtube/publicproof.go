package youtube

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/base/clock"
	"github.com/potluck-cache/potluck/internal/sites/relay"
)

// No flag tells a members-only video from a public one. The proof of "public" is that YouTube plays it signed out.

const (
	// proofLife is how long a signed-out answer speaks for signed-in viewers, either way.
	proofLife       = time.Hour
	proofTimeout    = 20 * time.Second
	proofWait       = 250 * time.Millisecond
	maxProofsAtOnce = 4
	// After a check that shows nothing, none is made for a time that doubles between these.
	firstProofPause, longestProofPause = time.Minute, time.Hour
	// desktopAgent stands in for a phone or an app, which YouTube would redirect or refuse.
	desktopAgent = "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/144.0.0.0 Safari/537.36"
)

var (
	handheld = regexp.MustCompile(`Mobi|Android|iPhone|iPad|Tablet`)

	errProofsPaused = errors.New("an earlier one failed, so they are paused")
)

// proofBackoff spaces out checks after a failure. A bot check is aimed at the address, which a whole campus
// may share, so the pause is for all videos.
type proofBackoff struct {
	mu     sync.Mutex
	length time.Duration
	until  time.Time
}

func (p *proofBackoff) running(now time.Time) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return now.Before(p.until)
}

func (p *proofBackoff) note(failed bool, now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case !failed:
		p.length, p.until = 0, time.Time{}
	case !now.Before(p.until): // checks that fail together count as one
		p.length = min(max(2*p.length, firstProofPause), longestProofPause)
		p.until = now.Add(p.length)
	}
}

// prove starts a signed-out check in the background, if the video needs one. It is called once
// media flows, since most player answers are for previews that are never played.
func (h *Handler) prove(t *playerResponse, userAgent string) {
	v := t.video
	v.mu.Lock()
	defer v.mu.Unlock()
	decided := clock.Since(v.decided) < proofLife
	if t.Class != Public || v.proving != nil || decided || h.proofBackoff.running(time.Now()) || h.ctx.Err() != nil {
		return
	}
	done := make(chan struct{})
	v.proving = done
	h.spawn(func() {
		defer close(done)
		class, err := h.checkSignedOut(v.id, userAgent)
		v.mu.Lock()
		defer v.mu.Unlock()
		if v.proving != done || h.ctx.Err() != nil {
			return
		}
		if err != nil { // what was proved stays proved, and what was not stays unshared
			v.proving = nil
			v.checkFailure = err
			return
		}
		h.setSharingLocked(v, class == Public, fmt.Sprintf("a signed-out check found it %s", class))
		v.decided = time.Now()
	})
}

// checkSignedOut returns an error if it has learnt nothing about the video.
func (h *Handler) checkSignedOut(id, userAgent string) (Class, error) {
	ctx, cancel := context.WithTimeout(h.ctx, proofTimeout)
	defer cancel()
	select {
	case h.proofSlots <- struct{}{}:
		defer func() { <-h.proofSlots }()
	case <-ctx.Done():
		return "", ctx.Err()
	}
	if h.proofBackoff.running(time.Now()) {
		return "", errProofsPaused
	}
	class, err := h.askSignedOut(ctx, id, userAgent)
	h.proofBackoff.note(err != nil, time.Now())
	return class, err
}

// askSignedOut reads a watch page with no cookies, as far as its player answer.
func (h *Handler) askSignedOut(ctx context.Context, id, userAgent string) (Class, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "https://www.youtube.com/watch?v="+id, nil)
	if err != nil {
		return "", err
	}
	if !strings.HasPrefix(userAgent, "Mozilla/") || handheld.MatchString(userAgent) {
		userAgent = desktopAgent
	}
	// English, since a refusal's reason helps to tell it from a bot check.
	request.Header = http.Header{"User-Agent": {userAgent}, "Accept-Encoding": {"gzip, br"}, "Accept-Language": {"en"}}
	response, err := h.relay.Transport.RoundTrip(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return "", fmt.Errorf("YouTube answered %d", response.StatusCode)
	}
	page, err := relay.Decoder(io.LimitReader(response.Body, maxPageBytes), response.Header.Get("Content-Encoding"), maxPageBytes)
	if err != nil {
		return "", err
	}
	defer page.Close()
	for player := range PlayersInPage(page) {
		switch {
		case player.Class == BotCheck:
			return "", errors.New("YouTube asked for a bot check")
		case player.VideoID == id && !player.SignedIn, player.Class == Refused:
			return player.Class, nil
		}
	}
	return "", errors.New("the page has no player answer")
}

// awaitProof gives a running check a moment, since only a proved video is looked for on campus.
func (v *video) awaitProof(ctx context.Context) {
	v.mu.Lock()
	proving := v.proving
	v.mu.Unlock()
	if proving == nil || v.shared.Load() {
		return
	}
	select {
	case <-proving:
	case <-ctx.Done():
	case <-time.After(proofWait):
	}
}
