package youtube

import (
	"context"
	"io"
	"iter"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/sites/relay"
)

const (
	// maxPageBytes bounds what is read of a page or player answer, before and after decoding. Real ones reach about 2 MB.
	maxPageBytes = 16 << 20
	// scanWait is how long a request waits for a page that has been relayed to be read. That takes milliseconds.
	scanWait = time.Second
)

// scanner finds the player answers in a body.
type scanner func(io.Reader) iter.Seq[Player]

// servePage relays a page or API answer byte for byte, and learns from a copy as it passes.
func (h *Handler) servePage(w http.ResponseWriter, r *http.Request) {
	h.readReport(w, r)
	scan := scannerFor(r)
	if scan == nil {
		h.relay.Pass(w, r, relay.Bypass(Page))
		return
	}
	response, err := h.relay.Send(r.Context(), relay.Outbound(r))
	if err != nil {
		h.relay.Fail(w, err)
		return
	}
	if response.StatusCode == http.StatusOK {
		page := newPageCopy(h.memory)
		encoding := response.Header.Get("Content-Encoding")
		defer page.end()
		response.Body = readCloser{io.TeeReader(response.Body, page), response.Body}
		h.scans.add(page, relay.Device(r))
		h.spawn(func() {
			defer h.scans.remove(page)
			defer page.discard()
			defer context.AfterFunc(h.ctx, page.end)()
			h.learnFrom(page, encoding, scan, r)
		})
	}
	h.relay.Deliver(w, r, response, relay.Bypass(Page))
}

type readCloser struct {
	io.Reader
	io.Closer
}

func (h *Handler) learnFrom(page *pageCopy, encoding string, scan scanner, r *http.Request) {
	decoded, err := relay.Decoder(page, encoding, maxPageBytes)
	if err != nil {
		return
	}
	defer decoded.Close()
	for player := range scan(page.charging(decoded)) {
		h.learn(player, r)
	}
}

// scannerFor returns how to find player answers in the response to r, or nil if it has none.
func scannerFor(r *http.Request) scanner {
	under := func(prefix string) bool { return strings.HasPrefix(r.URL.Path, prefix) }
	switch {
	case r.Header.Get("Upgrade") != "":
		return nil
	case r.URL.Path == "/youtubei/v1/player", r.URL.Path == "/youtubei/v1/get_watch", under("/youtubei/v1/reel/"):
		return PlayersInJSON
	case r.URL.Path == "/watch", under("/shorts/"), under("/live/"), under("/embed/"):
		return PlayersInPage
	}
	return nil
}

// scans are the pages that are being read, with the devices that they are going to.
type scans struct {
	mu    sync.Mutex
	pages map[*pageCopy]string
}

func (s *scans) add(page *pageCopy, device string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.pages == nil {
		s.pages = map[*pageCopy]string{}
	}
	s.pages[page] = device
}

func (s *scans) remove(page *pageCopy) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.pages, page)
}

// await returns once all that a device has been sent has been read. Its player can then know of no video that Potluck does not.
func (s *scans) await(ctx context.Context, device string) {
	var pending []<-chan struct{}
	s.mu.Lock()
	for page, to := range s.pages {
		if to == device {
			pending = append(pending, page.caughtUp())
		}
	}
	s.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, scanWait)
	defer cancel()
	for _, read := range pending {
		select {
		case <-read:
		case <-ctx.Done():
		}
	}
}
