package proxy

import (
	"io"
	"net/http"
	"slices"
	"sync"

	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// resumingBody goes on with a range request when a change of network has cut its connection.
// Any other cut is the origin's, and the viewer sees it as they would with no proxy.
type resumingBody struct {
	upstream *Upstream
	request  *http.Request
	// validator and version come from the first response, and rest is what is left of it in length bytes.
	validator string
	version   []string
	rest      byterange.Span
	length    int64
	changes   int

	mu     sync.Mutex
	body   io.ReadCloser
	closed bool
}

func (u *Upstream) makeResumable(r *http.Request, response *http.Response) {
	span, length, known := byterange.Carried(response)
	validator := byterange.IfRange(response.Header)
	if r.Method != http.MethodGet || r.ContentLength != 0 || !known || span.Len() == 0 || validator == "" {
		return
	}
	response.Body = &resumingBody{
		upstream: u, request: r, validator: validator, version: versionOf(response), rest: span, length: length,
		changes: u.network.Changes(), body: response.Body,
	}
}

func versionOf(response *http.Response) []string {
	return []string{response.Header.Get("Etag"), response.Header.Get("Last-Modified"), response.Header.Get("Content-Encoding")}
}

func (b *resumingBody) Read(p []byte) (int, error) {
	for {
		n, err := b.body.Read(p)
		b.rest.Start += int64(n)
		if err == nil || err == io.EOF || !b.resume() {
			return n, err
		}
		if n > 0 {
			return n, nil
		}
	}
}

// resume reports whether the body goes on with the same version, at the same byte.
func (b *resumingBody) resume() bool {
	if b.upstream.network.Changes() == b.changes || b.rest.Len() <= 0 {
		return false
	}
	b.changes = b.upstream.network.Changes()
	r := b.request.Clone(b.request.Context())
	r.Header.Set("Range", byterange.Ask(b.rest, b.length))
	r.Header.Set("If-Range", b.validator)
	response, err := b.upstream.send(r)
	if err != nil {
		return false
	}
	span, length, known := byterange.Carried(response)

	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed || !known || span != b.rest || length != b.length || !slices.Equal(versionOf(response), b.version) {
		response.Body.Close()
		return false
	}
	b.body.Close()
	b.body = response.Body
	return true
}

func (b *resumingBody) Close() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closed = true
	return b.body.Close()
}
