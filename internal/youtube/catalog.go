package youtube

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/fetch"
	"github.com/potluck-cache/potluck/internal/relay"
	"github.com/potluck-cache/potluck/internal/youtube/sabr"
)

const (
	// proofLife is how long a signed-out answer speaks for signed-in viewers, either way.
	proofLife       = time.Hour
	proofTimeout    = 20 * time.Second
	proofPatience   = 250 * time.Millisecond
	maxProofsAtOnce = 4
)

// video is what is known of one video, across its viewers.
type video struct {
	id     string
	shared atomic.Bool

	mu      sync.Mutex
	verdict string // why it is shared or not, for a person
	decided time.Time
	proving chan struct{} // closed when the signed-out check ends
	class   Class
	latest  *playback
	// outcomes counts media requests by their reason. "" is for those that the cache answered.
	outcomes map[Reason]int
}

func (v *video) count(why Reason) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.outcomes[why]++
}

// ticket is one player answer, under the id that its media URLs carry.
type ticket struct {
	Player
	video *video
	// heldBefore says that this machine had some of the video when the answer came.
	heldBefore bool
	surveyed   sync.Map // of sabr.FormatID
}

func (t *ticket) format(id sabr.FormatID) (Format, bool) {
	i := slices.IndexFunc(t.Formats, func(f Format) bool { return f.FormatID == id })
	if i < 0 || id.LMT == 0 {
		return Format{}, false
	}
	return t.Formats[i], true
}

func (t *ticket) name() cachestore.Video { return cachestore.Video{ID: t.VideoID, Title: t.Title} }

func (t *ticket) item(format Format, length int64) fetch.Item {
	return fetch.Item{
		Video: t.name(), Object: format.object(length),
		Resource: t.resource(format.FormatID), Shared: t.shared,
	}
}

// wholeItem is item for a format whose length the player answer gave.
func (t *ticket) wholeItem(id sabr.FormatID) fetch.Item {
	format, _ := t.format(id)
	return t.item(format, format.Length)
}

func (t *ticket) resource(id sabr.FormatID) string { return t.VideoID + " " + id.String() }

func (t *ticket) shared() bool { return t.Class == Public && t.video.shared.Load() }

// learn takes in a player answer that YouTube gave to the request r.
func (h *Handler) learn(player Player, r *http.Request) {
	// A refusal may not name its video.
	id := cmp.Or(player.VideoID, r.URL.Query().Get("v"))
	if !validVideoID.MatchString(id) || player.VideoID == "" && player.Class != Refused {
		return
	}
	v := h.videos.Ensure(id, func() *video { return &video{id: id, outcomes: map[Reason]int{}} })
	h.noticeAbandoned(v, r)
	v.mu.Lock()
	v.class = player.Class
	v.mu.Unlock()
	signedOut := !player.SignedIn && !hasCredentials(r)
	switch {
	case player.Class != Public:
		h.decide(v, false, fmt.Sprintf("YouTube's answer marks it as %s", player.Class))
	case signedOut:
		h.decide(v, true, "YouTube played it for a request with no credentials")
	default:
		h.startProof(v, r.UserAgent())
	}
	_, held := h.fetcher.Store().Video(id)
	for _, name := range player.Tickets {
		h.tickets.Set(name, &ticket{Player: player, video: v, heldBefore: held})
	}
}

// hasCredentials counts every cookie, since which ones sign a user in is not published.
func hasCredentials(r *http.Request) bool {
	query := r.URL.Query()
	return r.Header.Get("Cookie") != "" || r.Header.Get("Authorization") != "" || query.Has("access_token") || query.Has("oauth_token")
}

func (h *Handler) decide(v *video, shared bool, verdict string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	h.decideLocked(v, shared, verdict)
	v.decided = time.Time{}
	if shared {
		v.decided = time.Now()
	}
}

func (h *Handler) decideLocked(v *video, shared bool, verdict string) {
	v.shared.Store(shared)
	v.verdict, v.proving = verdict, nil // a check that is still running is now out of date
	if err := h.fetcher.Store().SetShared(v.id, shared); err != nil && !errors.Is(err, cachestore.ErrNotHeld) {
		h.log.Warn("a video's sharing could not be saved", "cause", err)
	}
}

// startProof asks for the watch page with no cookies, once, in the background.
func (h *Handler) startProof(v *video, userAgent string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.proving != nil || time.Since(v.decided) < proofLife || h.ctx.Err() != nil {
		return
	}
	done := make(chan struct{})
	v.proving, v.verdict = done, "a signed-out check is running"
	h.spawn(func() {
		defer close(done)
		class, err := h.askSignedOut(v.id, userAgent)
		v.mu.Lock()
		defer v.mu.Unlock()
		switch {
		case v.proving != done || h.ctx.Err() != nil:
		case err != nil:
			h.decideLocked(v, false, fmt.Sprintf("the signed-out check failed: %v", err))
		default:
			h.decideLocked(v, class == Public, fmt.Sprintf("a signed-out check found it %s", class))
			v.decided = time.Now()
		}
	})
}

func (h *Handler) askSignedOut(id, userAgent string) (Class, error) {
	ctx, cancel := context.WithTimeout(h.ctx, proofTimeout)
	defer cancel()
	select {
	case h.proofSlots <- struct{}{}:
		defer func() { <-h.proofSlots }()
	case <-ctx.Done():
		return "", ctx.Err()
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "https://www.youtube.com/watch?v="+id, nil)
	if err != nil {
		return "", err
	}
	request.Header = http.Header{"User-Agent": {userAgent}, "Accept-Encoding": {"gzip, br"}}
	response, err := h.relay.Transport.RoundTrip(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return "", fmt.Errorf("YouTube answered %d", response.StatusCode)
	}
	page, err := io.ReadAll(io.LimitReader(response.Body, maxPageBytes+1))
	if err == nil {
		page, err = relay.Decode(page, response.Header.Get("Content-Encoding"), maxPageBytes)
	}
	for _, player := range ReadWatchPage(page) {
		if player.VideoID == id && !player.SignedIn || player.Class == Refused {
			return player.Class, nil
		}
	}
	return "", cmp.Or(err, errors.New("the page has no player answer"))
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
	case <-time.After(proofPatience):
	}
}
