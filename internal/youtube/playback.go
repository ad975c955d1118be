package youtube

import (
	"net/http"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/relay"
	"github.com/potluck-cache/potluck/internal/youtube/sabr"
)

// playback is one viewer's play of one video over SABR.
type playback struct {
	*ticket
	device string

	mu       sync.Mutex
	session  *sabr.Session
	header   http.Header // of YouTube's last answer
	judged   verdict
	audited  int64 // bytes
	fetching map[sabr.Track]bool
}

// segmentKey names a segment by its format's resource and its offset.
type segmentKey struct {
	resource string
	offset   int64
}

func (t *ticket) keyOf(piece sabr.Piece) segmentKey {
	return segmentKey{t.resource(piece.Format.FormatID), piece.Offset}
}

// playbackOf leaves the host and the rest of the URL out of the key, since a redirect changes them.
func (h *Handler) playbackOf(r *http.Request, media mediaURL, t *ticket) *playback {
	p := h.playbacks.Ensure(keyFor(r, media.get("id")+"\n"+media.get("cpn")), func() *playback {
		p := &playback{
			ticket: t, device: relay.Device(r), session: sabr.NewSession(t.VideoID, streamed(t.Formats)),
			fetching: map[sabr.Track]bool{},
		}
		h.taping.offer(p)
		return p
	})
	if nonce := media.get("cpn"); nonce != "" {
		h.byNonce.Set(nonce, p)
	}
	t.video.mu.Lock()
	defer t.video.mu.Unlock()
	t.video.latest = p
	return p
}

// with runs do on the playback's session, alone, and acts on what it shows of the player.
func (h *Handler) with(p *playback, do func(session *sabr.Session, now time.Time)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	do(p.session, time.Now())
	h.judge(p)
}
