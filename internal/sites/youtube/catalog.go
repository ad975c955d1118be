package youtube

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
)

// video is what is known of one video, across its viewers.
type video struct {
	id     string
	shared atomic.Bool

	mu            sync.Mutex
	sharingReason string // why it is shared or not, for a person
	decided       time.Time
	proving       chan struct{} // closed when the signed-out check ends
	// checkFailure is why the latest check showed nothing.
	checkFailure error
	class        Class
	rejection    sabr.Symptom // the latest
	// outcomes counts media requests by their reason. "" is for those that the cache answered.
	outcomes map[Reason]int
}

// newVideo starts from what the store says, since a proof outlasts a restart.
func newVideo(id string, shared bool) *video {
	v := &video{id: id, sharingReason: "no signed-out viewer or check has got it yet", outcomes: map[Reason]int{}}
	if shared {
		v.shared.Store(true)
		v.sharingReason = "it was proved public earlier"
	}
	return v
}

func (v *video) noteRejection(sign sabr.Symptom) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.rejection = sign
}

func (v *video) count(why Reason) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.outcomes[why]++
}

// playerResponse is one player answer, under the id that its media URLs carry.
type playerResponse struct {
	Player
	video *video
	// heldBefore says that this machine had some of the video when the answer came.
	heldBefore bool
	// afterFreeze says that the answer is a reload of a player that may have frozen.
	afterFreeze    bool
	formatsCounted sync.Map // of sabr.FormatID
}

func (t *playerResponse) format(id sabr.FormatID) (Format, bool) {
	i := slices.IndexFunc(t.Formats, func(f Format) bool { return f.FormatID == id })
	if i < 0 || id.LMT == 0 {
		return Format{}, false
	}
	return t.Formats[i], true
}

func (t *playerResponse) storedVideo() cachestore.Video {
	return cachestore.Video{ID: t.VideoID, Title: t.Title}
}

func (t *playerResponse) item(format Format, length int64) fetch.Item {
	return fetch.Item{
		Video: t.storedVideo(), Object: format.object(length),
		Resource: t.resource(format.FormatID), Host: mediaOrigin, Shared: t.shared,
		AccuseOnly: true, // the witness may have had it by SABR, whose bytes are not proved equal to a GET's
	}
}

// wholeItem is item for a format whose length the player answer gave.
func (t *playerResponse) wholeItem(id sabr.FormatID) fetch.Item {
	format, _ := t.format(id)
	return t.item(format, format.Length)
}

func (t *playerResponse) resource(id sabr.FormatID) string { return t.VideoID + " " + id.String() }

func (t *playerResponse) shared() bool { return t.Class == Public && t.video.shared.Load() }

// learn takes in a player answer that YouTube gave to the request r.
func (h *Handler) learn(player Player, r *http.Request) {
	// A refusal may not name its video.
	id := cmp.Or(player.VideoID, r.URL.Query().Get("v"))
	if !validVideoID.MatchString(id) || player.VideoID == "" && player.Class != Refused || player.Class == BotCheck {
		return
	}
	stored, held := h.fetcher.Store().Video(id)
	v := h.videos.Ensure(id, func() *video { return newVideo(id, stored.Shared) })
	var afterFreeze bool
	h.notifyLatest(r, id, func(session *sabr.Session, now time.Time) { afterFreeze = session.Reloaded(now) })
	v.mu.Lock()
	v.class = player.Class
	v.mu.Unlock()
	switch {
	case player.Class != Public:
		h.setSharing(v, false, fmt.Sprintf("YouTube's answer marks it as %s", player.Class))
	case signedOut(player, r):
		h.setSharing(v, true, "YouTube played it for a viewer who was signed out")
	}
	for _, name := range player.MediaIDs {
		h.playerResponses.Set(name, &playerResponse{Player: player, video: v, heldBefore: held, afterFreeze: afterFreeze})
	}
}

// signedOut takes YouTube's word, since signed-out browsers send cookies too. Without
// it every cookie counts, because which ones sign a user in is not published.
func signedOut(player Player, r *http.Request) bool {
	query := r.URL.Query()
	if player.SignedIn || r.Header.Get("Authorization") != "" || query.Has("access_token") || query.Has("oauth_token") {
		return false
	}
	return player.SignedOut || r.Header.Get("Cookie") == ""
}

func (h *Handler) setSharing(v *video, shared bool, reason string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	h.setSharingLocked(v, shared, reason)
	v.decided = time.Time{}
	if shared {
		v.decided = time.Now()
	}
}

func (h *Handler) setSharingLocked(v *video, shared bool, reason string) {
	v.shared.Store(shared)
	v.sharingReason = reason
	v.checkFailure = nil
	v.proving = nil // a check that is still running is now out of date
	if err := h.fetcher.Store().SetShared(v.id, shared); err != nil && !errors.Is(err, cachestore.ErrNotHeld) {
		h.log.Warn("a video's sharing could not be saved", "cause", err)
	}
}
