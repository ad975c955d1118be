package youtube

import (
	"crypto/sha256"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/internal/base/clock"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
)

// gate records that YouTube has served one viewer's URL for a format, and how.
type gate struct {
	header http.Header
	opened time.Time
	length int64            // for a plain GET
	model  *sabr.RangeModel // for a UMP range
}

// gateKey stands for one viewer's use of one signed URL, or of one playback.
type gateKey [sha256.Size]byte

func keyFor(r *http.Request, what string) gateKey {
	return sha256.Sum256([]byte(relay.Viewer(r) + "\n" + r.Header.Get("Origin") + "\n" + what))
}

func (h *Handler) openGateFor(key gateKey) (gate, bool) {
	g, ok := h.gates.Get(key)
	return g, ok && clock.Since(g.opened) < sabr.RecheckAfter
}

// reusable returns the headers of YouTube's answer that hold for the same viewer's later ones, CORS among them.
func reusable(header http.Header) http.Header {
	kept := relay.EndToEnd(header)
	for _, name := range []string{"Date", "Set-Cookie", "Content-Length"} {
		kept.Del(name)
	}
	return kept
}
