package youtube

import (
	"crypto/sha256"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/internal/base/clock"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
)

// grant records that YouTube has served one viewer's URL for a format, and how.
type grant struct {
	header  http.Header
	granted time.Time
	length  int64            // for a plain GET
	model   *sabr.RangeModel // for a UMP range
}

// viewerKey stands for one viewer's use of one signed URL, or of one playback.
type viewerKey [sha256.Size]byte

func keyFor(r *http.Request, what string) viewerKey {
	return sha256.Sum256([]byte(relay.Viewer(r) + "\n" + r.Header.Get("Origin") + "\n" + what))
}

func (h *Handler) validGrant(key viewerKey) (grant, bool) {
	g, ok := h.grants.Get(key)
	return g, ok && clock.Since(g.granted) < sabr.RecheckAfter
}

// reusable returns the headers of YouTube's answer that hold for the same viewer's later ones, CORS among them.
func reusable(header http.Header) http.Header {
	kept := relay.EndToEnd(header)
	for _, name := range []string{"Date", "Set-Cookie", "Content-Length"} {
		kept.Del(name)
	}
	return kept
}
