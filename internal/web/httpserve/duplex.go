package httpserve

import (
	"io"
	"net/http"
	"sync/atomic"
)

// Duplex lets a handler that relays a request answer while its body is still being read. Over HTTP/1,
// net/http would close the body at the answer's first byte, and the transport that is sending
// it on would then drop the origin's connection in mid-answer.
func Duplex(w http.ResponseWriter, r *http.Request) (http.ResponseWriter, *http.Request) {
	if r.ProtoMajor != 1 || r.ContentLength == 0 || http.NewResponseController(w).EnableFullDuplex() != nil {
		return w, r
	}
	body := &watchedBody{ReadCloser: r.Body}
	r = r.WithContext(r.Context()) // a copy, since the server still looks at its own
	r.Body = body
	return &duplexWriter{ResponseWriter: w, body: body}, r
}

type watchedBody struct {
	io.ReadCloser
	ended atomic.Bool
}

func (b *watchedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err == io.EOF {
		b.ended.Store(true)
	}
	return n, err
}

// duplexWriter ends the connection after an answer that began before the request had ended.
// net/http may drop such a connection unannounced, and the client's next request with it.
type duplexWriter struct {
	http.ResponseWriter
	body    *watchedBody
	started bool
}

func (w *duplexWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *duplexWriter) start() {
	if !w.started && !w.body.ended.Load() {
		w.Header().Set("Connection", "close")
	}
	w.started = true
}

func (w *duplexWriter) WriteHeader(status int) {
	if status >= http.StatusOK {
		w.start()
	}
	w.ResponseWriter.WriteHeader(status)
}

func (w *duplexWriter) Write(p []byte) (int, error) {
	w.start()
	return w.ResponseWriter.Write(p)
}

func (w *duplexWriter) FlushError() error {
	w.start()
	return http.NewResponseController(w.ResponseWriter).Flush()
}
