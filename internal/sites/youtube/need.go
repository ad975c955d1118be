package youtube

import (
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
)

// mediaOrigin is the one name under which the speed of YouTube's many media servers is remembered.
const mediaOrigin = "googlevideo.com"

// rangeNeed says how soon a player needs a range of a format, by the format's average bit rate.
// sent adds the range to what that player is reckoned to have buffered.
func (h *Handler) rangeNeed(r *http.Request, t *playerResponse, format Format, span fetch.Span) (_ fetch.Need, sent func()) {
	need := fetch.Need{Asked: time.Now(), Span: span}
	if format.Length == 0 || span.Len() > sabr.MaxSegment {
		return need, func() {}
	}
	track := relay.Device(r) + t.resource(format.FormatID)
	need.Duration = time.Duration(float64(format.Duration) * float64(span.Len()) / float64(format.Length))
	need.Buffered = h.buffers.Level(track, span.Start)
	return need, func() { h.buffers.Sent(track, span.Start, span.End, need.Duration) }
}
