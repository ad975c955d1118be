package youtube

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"

	"github.com/potluck-cache/potluck/internal/relay"
)

// maxPageBytes bounds a page or player answer, before and after decoding. Real
// ones reach about 2 MB. A larger one is relayed and not learnt from.
const maxPageBytes = 16 << 20

// servePage relays a page or API answer byte for byte, and learns from a copy.
func (h *Handler) servePage(w http.ResponseWriter, r *http.Request) {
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
		response.Body = &copiedBody{ReadCloser: response.Body, length: response.ContentLength, onWhole: func(body []byte) {
			if body, err := decode(body, encoding); err == nil {
				for _, player := range read(body) {
					h.learn(player, r)
				}
			}
		}}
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
	onWhole func([]byte)
}

func (b *copiedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	switch {
	case b.onWhole == nil:
	case len(b.copied)+n > maxPageBytes:
		b.copied, b.onWhole = nil, nil
	default:
		if b.copied = append(b.copied, p[:n]...); err == io.EOF || int64(len(b.copied)) == b.length {
			b.onWhole(b.copied)
			b.copied, b.onWhole = nil, nil
		}
	}
	return n, err
}

func decode(body []byte, encoding string) ([]byte, error) {
	var decoded io.Reader
	var err error
	switch encoded := bytes.NewReader(body); strings.ToLower(encoding) {
	case "", "identity":
		return body, nil
	case "gzip":
		decoded, err = gzip.NewReader(encoded)
	case "deflate":
		decoded, err = zlib.NewReader(encoded)
	case "br":
		decoded = brotli.NewReader(encoded)
	case "zstd":
		var decoder *zstd.Decoder
		if decoder, err = zstd.NewReader(encoded, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxPageBytes)); err == nil {
			defer decoder.Close()
			decoded = decoder
		}
	default:
		err = fmt.Errorf("the encoding %q is unknown", encoding)
	}
	if err != nil {
		return nil, err
	}
	return readBounded(decoded)
}

func readBounded(from io.Reader) ([]byte, error) {
	body, err := io.ReadAll(io.LimitReader(from, maxPageBytes+1))
	if len(body) > maxPageBytes {
		return nil, errors.New("the answer is too large")
	}
	return body, err
}
