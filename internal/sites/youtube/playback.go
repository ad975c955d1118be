package youtube

import (
	"net/http"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
)

// playback is one viewer's play of one video over SABR.
type playback struct {
	*ticket
	key     gateKey
	device  string
	version string // of its player

	mu       sync.Mutex
	session  *sabr.Session
	header   http.Header  // of YouTube's last answer
	judged   sabr.Verdict // as it was when last acted on
	silence  *time.Timer
	fetching map[sabr.Track]bool
	audited  int64 // bytes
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
	key := keyFor(r, media.get("id")+"\n"+media.get("cpn"))
	p := h.playbacks.Ensure(key, func() *playback {
		p := &playback{
			ticket: t, key: key, device: relay.Device(r), version: media.playerVersion(),
			session: sabr.NewSession(t.VideoID, streamed(t.Formats), t.Readahead), fetching: map[sabr.Track]bool{},
		}
		h.taping.offer(p)
		return p
	})
	if nonce := media.get("cpn"); nonce != "" {
		h.byNonce.Set(nonce, p)
	}
	h.latest.Set(p.viewing(), p)
	return p
}

// with runs do on the playback's session, alone, and acts on what it shows of the player.
func (h *Handler) with(p *playback, do func(session *sabr.Session, now time.Time)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	do(p.session, now)
	h.judge(p, now)
}
