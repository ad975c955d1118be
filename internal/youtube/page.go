package youtube

import (
	"io"
	"net/http"
	"strings"

	"golang.org/x/sync/semaphore"

	"github.com/potluck-cache/potluck/internal/relay"
)

// maxPageBytes bounds a page or player answer, before and after decoding. Real
// ones reach about 2 MB. A larger one is relayed and not learnt from.
const maxPageBytes = 16 << 20

// maxPagesAtOnce bounds those that are being decoded and parsed.
const maxPagesAtOnce = 4

// servePage relays a page or API answer byte for byte, and learns from a copy.
func (h *Handler) servePage(w http.ResponseWriter, r *http.Request) {
	h.noticeComplaint(r)
	read := readerFor(r)
	if read == nil {
		h.relay.Pass(w, r, relay.Bypass(Page))
		return
	}
	response, err := h.relay.Send(r.Context(), relay.Outbound(r))
	if err != nil {
		h.relay.Fail(w, err)
		return
	}
	if response.StatusCode == http.StatusOK {
		encoding := response.Header.Get("Content-Encoding")
		copied := &copiedBody{ReadCloser: response.Body, length: response.ContentLength, inHand: h.inHand}
		defer copied.forget()
		response.Body, copied.onWhole = copied, func(body []byte) {
			h.pageSlots <- struct{}{}
			defer func() { <-h.pageSlots }()
			if body, err := relay.Decode(body, encoding, maxPageBytes); err == nil {
				for _, player := range read(body) {
					h.learn(player, r)
				}
			}
		}
	}
	h.relay.Deliver(w, r, response, relay.Bypass(Page))
}

// readerFor returns how to find player answers in the response to r, or nil if it has none.
func readerFor(r *http.Request) func([]byte) []Player {
	under := func(prefix string) bool { return strings.HasPrefix(r.URL.Path, prefix) }
	switch {
	case r.Header.Get("Upgrade") != "":
	case r.URL.Path == "/youtubei/v1/player", r.URL.Path == "/youtubei/v1/get_watch", under("/youtubei/v1/reel/"):
		return ReadPlayers
	case r.URL.Path == "/watch", under("/shorts/"), under("/live/"), under("/embed/"):
		return ReadWatchPage
	}
	return nil
}

// copiedBody calls onWhole before it lets the end of the body through, so the
// video is known by the time that the player can ask for it.
type copiedBody struct {
	io.ReadCloser
	length  int64
	copied  []byte
	inHand  *semaphore.Weighted
	onWhole func([]byte)
}

func (b *copiedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	switch {
	case b.onWhole == nil:
	case len(b.copied)+n > maxPageBytes || !b.inHand.TryAcquire(int64(n)):
		b.forget()
	default:
		if b.copied = append(b.copied, p[:n]...); err == io.EOF || int64(len(b.copied)) == b.length {
			b.onWhole(b.copied)
			b.forget()
		}
	}
	return n, err
}

func (b *copiedBody) forget() {
	b.inHand.Release(int64(len(b.copied)))
	b.copied, b.onWhole = nil, nil
}
