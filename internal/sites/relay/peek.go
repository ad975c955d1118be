package relay

import (
	"context"
	"io"
	"net/http"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/web/byterange"
	"github.com/potluck-cache/potluck/internal/web/sniff"
)

// Peek returns up to size bytes of a body that Send returned, and whether it has that many. They will be read again.
func Peek(ctx context.Context, response *http.Response, size int64) (_ []byte, ok bool) {
	body := response.Body
	defer context.AfterFunc(ctx, func() { body.Close() })()
	data := make([]byte, size)
	n, err := io.ReadFull(body, data)
	response.Body = sniff.Replay(data[:n], body)
	return data[:n], err == nil
}

// PeekSample returns the start of a body that carries span, and reports false if it is cut short.
func PeekSample(ctx context.Context, response *http.Response, span fetch.Span) (_ fetch.Sample, ok bool) {
	size := min(span.Len(), fetch.SampleSize)
	if size == span.Len() {
		size++ // to its end, so that the connection can be used again
	}
	data, _ := Peek(ctx, response, size)
	return fetch.Sample{Start: span.Start, Data: data}, int64(len(data)) == min(span.Len(), fetch.SampleSize)
}

// MarkWhole takes the Range out of a sample's request if the answer, of unstated length, is too long to be that part.
func MarkWhole(ctx context.Context, response *http.Response) {
	if response.StatusCode != http.StatusOK || response.ContentLength >= 0 || byterange.Labelled(response.Header) {
		return
	}
	if _, longer := Peek(ctx, response, fetch.SampleSize+1); longer {
		response.Request = response.Request.Clone(ctx)
		response.Request.Header.Del("Range")
	}
}
