// Package lab is a campus on one computer: mock origins, real nodes on loopback
// sockets, and viewers. The demos, the tests and the benchmarks share it.
package lab

import (
	"context"
	"crypto/tls"
	"io"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/internal/sites/youtube"
	"github.com/potluck-cache/potluck/internal/web/httpserve"
)

// SiteHost is a listed host that the lab's clients cache. Any name below .test reaches the Origin.
const SiteHost = "lectures.test"

// Origin stands for the internet. It answers for every host, over TLS and in the clear, and counts what it sends.
type Origin struct {
	// Mux routes by host and path.
	Mux *http.ServeMux
	// TLSAddress and PlainAddress are where it listens.
	TLSAddress, PlainAddress string
	// CA is the root certificate of its TLS, as PEM.
	CA []byte

	sent, requests atomic.Int64
	uplink         *rate.Limiter
	stop           context.CancelFunc
	servers        sync.WaitGroup
}

const uplinkBurst = 16 << 10

// StartOrigin starts an Origin that keeps its CA in dir. Its TLS covers YouTube, .test and any further host patterns.
func StartOrigin(dir string, hosts ...string) (*Origin, error) {
	ca, err := certs.NewMachine(dir, slices.Concat(youtube.Hosts(), []string{"*.test", thumbnailHost}, hosts))
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	o := &Origin{Mux: http.NewServeMux(), CA: ca.PEM(), uplink: rate.NewLimiter(rate.Inf, uplinkBurst), stop: stop}
	for _, address := range []*string{&o.TLSAddress, &o.PlainAddress} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			o.Close()
			return nil, err
		}
		*address = listener.Addr().String()
		if address == &o.TLSAddress {
			listener = tls.NewListener(listener, &tls.Config{
				NextProtos:     []string{"h2", "http/1.1"},
				GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) { return ca.Leaf(hello.ServerName) },
			})
		}
		o.servers.Go(func() { httpserve.Run(ctx, httpserve.New(o, slog.New(slog.DiscardHandler)), listener, 0) })
	}
	return o, nil
}

// Close stops the Origin.
func (o *Origin) Close() {
	o.stop()
	o.servers.Wait()
}

// ConnectTo returns the rules that send every name to the Origin, so that nothing leaves this machine.
func (o *Origin) ConnectTo() []string {
	return []string{":443:" + o.TLSAddress, ":80:" + o.PlainAddress}
}

// Sent counts the body bytes written so far.
func (o *Origin) Sent() int64 { return o.sent.Load() }

// Requests counts the requests so far.
func (o *Origin) Requests() int64 { return o.requests.Load() }

// SetUplink limits all responses together to so many bytes a second.
func (o *Origin) SetUplink(bytesPerSecond int) { o.uplink.SetLimit(rate.Limit(bytesPerSecond)) }

func (o *Origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	o.requests.Add(1)
	o.Mux.ServeHTTP(&uplinkWriter{w, o, r.Context()}, r)
}

type uplinkWriter struct {
	http.ResponseWriter
	origin *Origin
	ctx    context.Context
}

func (w *uplinkWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *uplinkWriter) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		part := p[written:]
		limited := w.origin.uplink.Limit() != rate.Inf
		if limited {
			part = part[:min(len(part), uplinkBurst)]
			if err := w.origin.uplink.WaitN(w.ctx, len(part)); err != nil {
				return written, err
			}
		}
		w.origin.sent.Add(int64(len(part)))
		var n int
		n, err = w.ResponseWriter.Write(part)
		written += n
		if limited && err == nil {
			err = http.NewResponseController(w.ResponseWriter).Flush()
		}
	}
	return written, err
}

// Content is the bytes of a file. *bytes.Reader and *io.SectionReader are two.
type Content interface {
	io.ReaderAt
	Size() int64
}

// File serves content as a public MP4 with a strong validator, in every Range form.
func File(content Content, etag string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		defaults := map[string]string{"Content-Type": "video/mp4", "Cache-Control": "public, max-age=3600", "Etag": `"` + etag + `"`}
		for name, value := range defaults {
			if _, set := w.Header()[name]; !set {
				w.Header().Set(name, value)
			}
		}
		http.ServeContent(w, r, "", time.Time{}, io.NewSectionReader(content, 0, content.Size()))
	}
}
