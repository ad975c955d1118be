package httpcache

import (
	"context"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/web/byterange"
	"github.com/potluck-cache/potluck/internal/web/httpserve"
)

const touchTimeout = 20 * time.Second

// Touch asks for one byte of a file as a viewer with no credentials would, so that a gateway can verify
// a report about it. Another member chose the URL, so only a plain one on a listed host is asked for.
func (h *Handler) Touch(ctx context.Context, address string, offset int64) {
	ctx, cancel := context.WithTimeout(ctx, touchTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil || request.URL.RawQuery != "" || request.URL.User != nil || !h.listed(request.URL.Host) {
		return
	}
	request.Header.Set("Range", "bytes="+byterange.Inclusive(fetch.Span{Start: offset, End: offset + 1}))
	// The answer may be a whole file, so its body is refused.
	refusing := &internalWriter{header: http.Header{}, write: func([]byte) error { return http.ErrBodyNotAllowed }}
	_ = httpserve.Unaborted(func() { h.ServeHTTP(refusing, request) })
}
