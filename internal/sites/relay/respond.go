package relay

import (
	"cmp"
	"context"
	"io"
	"maps"
	"mime/multipart"
	"net/http"
	"net/textproto"
	"strconv"
	"time"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/web/byterange"
	"github.com/potluck-cache/potluck/internal/web/httpserve"
)

// stalledViewer is how long a viewer may take nothing. A player that was only paused asks again from where it stopped.
const stalledViewer = 10 * time.Minute

// firstBytes fit one TLS record with the headers.
const firstBytes = 12 << 10

// Reader is a *fetch.Reader, or anything else that reads like one.
type Reader interface {
	Read(ctx context.Context, want fetch.Span) ([]byte, fetch.Source, error)
}

// Response is a response whose body comes from a Reader.
type Response struct {
	Reader Reader
	// Header is what the origin told this viewer. Its framing fields are replaced.
	Header http.Header
	// Age, if set, replaces Header's.
	Age string
	// Body is the part of the object that makes the whole response body.
	Body fetch.Span
	// Ranges, if any, select from Body and make the answer a 206 or a 416.
	Ranges []byterange.Range
	// Code is the status of a whole answer. Zero means 200.
	Code int
	// Status, if set, describes an answer whose first byte came from the given source.
	Status func(fetch.Source) Status
}

// Respond writes a response. It waits for the first byte before it writes
// anything, and returns an error, with w untouched, if that does not come. A
// later failure aborts the response, so that a cut body never looks whole.
func (x *Relay) Respond(w http.ResponseWriter, r *http.Request, a Response) error {
	spans := []fetch.Span{{End: a.Body.Len()}}
	if len(a.Ranges) > 0 {
		spans = byterange.Resolve(a.Ranges, a.Body.Len())
	}
	out := body{Relay: x, w: w, r: r, response: a}
	source := fetch.Disk
	if r.Method != http.MethodHead && len(spans) > 0 && spans[0].Len() > 0 {
		if err := out.readFrom(spans[0]); err != nil {
			return err
		}
		source = out.source
		out.flushEarly = source == fetch.Peer
	}

	header := w.Header()
	maps.Copy(header, a.Header)
	dropHopByHop(header)
	header.Del("Content-Range")
	header.Del("Content-Length")
	keepUntyped(w, a.Header)
	if a.Status == nil {
		a.Status = StatusOf
	}
	a.Status(source).Stamp(header)
	if a.Age != "" {
		header.Set("Age", a.Age)
	}

	switch {
	case len(spans) == 0:
		header.Set("Content-Range", "bytes */"+strconv.FormatInt(a.Body.Len(), 10))
		w.WriteHeader(http.StatusRequestedRangeNotSatisfiable)
	case len(spans) > 1:
		out.writeParts(spans)
	default:
		code := cmp.Or(a.Code, http.StatusOK)
		if len(a.Ranges) > 0 {
			code = http.StatusPartialContent
			header.Set("Content-Range", byterange.ContentRange(spans[0], a.Body.Len()))
		}
		header.Set("Content-Length", strconv.FormatInt(spans[0].Len(), 10))
		w.WriteHeader(code)
		out.write(w, spans[0])
	}
	return nil
}

// body copies spans of an answer to the viewer.
type body struct {
	*Relay
	w        http.ResponseWriter
	r        *http.Request
	response Response
	pending  []byte // read, and not yet written
	source   fetch.Source
	// flushEarly sends a little at once, to a viewer who has waited for a whole chunk to be checked.
	flushEarly bool
}

func (b *body) readFrom(span fetch.Span) (err error) {
	base := b.response.Body.Start
	b.pending, b.source, err = b.response.Reader.Read(b.r.Context(), fetch.Span{Start: base + span.Start, End: base + span.End})
	return err
}

func (b *body) write(to io.Writer, span fetch.Span) {
	control := http.NewResponseController(b.w)
	defer control.SetWriteDeadline(time.Time{})
	var deadline time.Time
	for b.r.Method != http.MethodHead && span.Len() > 0 {
		if len(b.pending) == 0 {
			b.abortOn(b.readFrom(span))
		}
		data := b.pending
		if b.flushEarly {
			data, b.flushEarly = data[:min(len(data), firstBytes)], false
		}
		b.Served.Add(b.source, len(data))
		b.Playing.noteRead(b.response.Reader, b.source, len(data))
		// Over HTTP/2 each change of the deadline wakes another goroutine.
		if time.Until(deadline) < stalledViewer-time.Second {
			deadline = time.Now().Add(stalledViewer)
			control.SetWriteDeadline(deadline)
		}
		span.Start += int64(len(data))
		b.pending = b.pending[len(data):]
		b.abortOn(httpserve.Cork(b.r, deadline, func() error {
			if _, err := to.Write(data); err != nil || span.Len() == 0 && b.r.ProtoMajor > 1 {
				return err // over HTTP/2, the end of the stream carries the rest
			}
			return control.Flush() // the next read may wait on the network, and the player should not wait with it
		}))
	}
}

func (b *body) writeParts(spans []fetch.Span) {
	parts := multipart.NewWriter(b.w)
	contentType := b.response.Header.Get("Content-Type")
	b.w.Header().Set("Content-Type", "multipart/byteranges; boundary="+parts.Boundary())
	b.w.WriteHeader(http.StatusPartialContent)
	for _, span := range spans {
		header := textproto.MIMEHeader{"Content-Range": {byterange.ContentRange(span, b.response.Body.Len())}}
		if contentType != "" {
			header.Set("Content-Type", contentType)
		}
		part, err := parts.CreatePart(header)
		b.abortOn(err)
		b.write(part, span)
	}
	b.abortOn(parts.Close())
}

func (b *body) abortOn(err error) {
	if err != nil {
		b.Log.Debug("an answer was cut short", "cause", err)
		panic(http.ErrAbortHandler)
	}
}
