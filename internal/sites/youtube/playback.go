package youtube

import (
	"net/http"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/sites/youtube/mediaurl"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
)

// playback is one viewer's play of one video over SABR.
type playback struct {
	*playerResponse
	key     viewerKey
	device  string
	version string // of its player

	mu        sync.Mutex
	session   *sabr.Session
	header    http.Header    // of YouTube's last answer
	reception sabr.Reception // as it was when last acted on
	silence   *time.Timer
	fetching  map[sabr.Track]bool
	audited   int64 // bytes
}

// segmentKey names a segment by its format's resource and its offset.
type segmentKey struct {
	resource string
	offset   int64
}

func (t *playerResponse) keyOf(piece sabr.Piece) segmentKey {
	return segmentKey{t.resource(piece.Format.FormatID), piece.Offset}
}

// playbackOf leaves the host and the rest of the URL out of the key, since a redirect changes them.
func (h *Handler) playbackOf(r *http.Request, media mediaurl.URL, t *playerResponse) *playback {
	key := keyFor(r, media.Get("id")+"\n"+media.Get("cpn"))
	p := h.playbacks.Ensure(key, func() *playback {
		p := &playback{
			playerResponse: t, key: key, device: relay.Device(r), version: media.PlayerVersion(),
			session: sabr.NewSession(t.VideoID, streamed(t.Formats), t.Readahead), fetching: map[sabr.Track]bool{},
		}
		h.recorder.offer(p)
		return p
	})
	if nonce := media.Get("cpn"); nonce != "" {
		h.byNonce.Set(nonce, p)
	}
	h.latest.Set(p.deviceVideo(), p)
	return p
}

// withSession runs do on the playback's session, alone, and acts on what it shows of the player.
func (h *Handler) withSession(p *playback, do func(session *sabr.Session, now time.Time)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	do(p.session, now)
	h.applyReception(p, now)
}
