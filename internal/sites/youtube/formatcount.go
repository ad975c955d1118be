package youtube

import (
	"context"
	"time"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
)

const formatCountTimeout = 10 * time.Second

// countFormat counts, once for each format that a browser starts, whether the campus has it.
// Viewers share only within a format, and this shows what that costs.
func (h *Handler) countFormat(t *playerResponse, item fetch.Item, format sabr.FormatID) {
	if _, done := t.formatsCounted.LoadOrStore(format, true); done {
		return
	}
	if t.heldBefore && h.fetcher.HoldsAny(item) {
		h.formats[fetch.HoldsObject].Add(1)
		return
	}
	h.spawn(func() {
		ctx, cancel := context.WithTimeout(h.ctx, formatCountTimeout)
		defer cancel()
		t.video.awaitProof(ctx)
		found := h.fetcher.Survey(ctx, item)
		if t.heldBefore {
			found = max(found, fetch.HoldsOtherObjects)
		}
		h.formats[found].Add(1)
	})
}

// FormatsStarted counts the formats that viewers started while this machine and the campus had the given holding.
func (h *Handler) FormatsStarted(holding fetch.Holding) int64 { return h.formats[holding].Load() }
