package fetch

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// checkTimeout bounds a request for bytes that are only compared.
const checkTimeout = 20 * time.Second

// originStream is an open answer from the origin. Its Start moves as it is read.
// It passes from one fill to the next, so a long read is one request.
type originStream struct {
	Stream
	// own says that it answers the viewer's own request. Then unread says that no fill has used it yet.
	own, unread bool
	// preferred says that the site handler wants it read before the campus is asked.
	preferred bool
}

// reaches reports whether reading on to offset is cheaper than a new request. It may be called on nil.
func (s *originStream) reaches(offset int64) bool {
	return s != nil && s.Has(offset) && offset-s.Start <= cachestore.ChunkSize
}

// close may be called on nil.
func (s *originStream) close() {
	if s != nil {
		s.Body.Close()
	}
}

func (d *download) closeStream() {
	d.stream.close()
	d.stream = nil
}

// fromOrigin fetches the start of gap: all of it, unless a peer has offered a later part.
func (f *fill) fromOrigin(gap Span) error {
	d := f.download
	if !d.stream.reaches(gap.Start) {
		if err := f.reopenStream(gap); err != nil {
			return err
		}
	}
	stream := d.stream
	stream.unread = false
	gap.End = min(d.offers.nextAfter(gap.Start, gap.End), stream.End)
	stopWatching := context.AfterFunc(f.ctx, stream.close)

	// An origin that ignores ranges starts from the beginning, and the viewer's own answer where it was left.
	_, err := io.CopyN(io.Discard, stream.Body, gap.Start-stream.Start)
	buf := chunks.GetBuffer()
	defer chunks.PutBuffer(buf)
	for err == nil && gap.Len() > 0 {
		cell := gap.FirstCell(cachestore.ChunkSize)
		err = f.receiveChunk(stream.Body, cell.Start, buf[:cell.Len()])
		gap.Start = cell.End
		d.originRun += cell.Len()
	}
	stream.Start = gap.Start
	stillOpen := stopWatching()
	if !stillOpen || err != nil || stream.Len() == 0 {
		d.closeStream()
	}
	return err
}

// reopenStream keeps the answer to the viewer's own request open, and goes back to it if the origin gives
// no other: the link may have been spent or have expired, or another server may have answered.
func (f *fill) reopenStream(gap Span) error {
	d := f.download
	if d.stream != nil && d.stream.own {
		d.stream, d.standby = nil, d.stream
	}
	d.closeStream()
	err := f.openStream(f.spanToRequest(gap))
	if err != nil && f.ctx.Err() == nil && d.standby != nil && d.standby.Has(gap.Start) {
		d.stream, d.standby = d.standby, nil
		return nil
	}
	return err
}

// spanToRequest runs on from gap towards the reader's goal, up to what a peer has offered or the disk holds.
func (f *fill) spanToRequest(gap Span) Span {
	if f.inMemory {
		return gap
	}
	d := f.download
	span := Span{Start: gap.Start, End: d.offers.nextAfter(gap.Start, f.goal)}
	if d.hasHolders.Load() || d.crowd.Load() {
		// Someone else may fetch the next slice, and what is in flight when the stream is closed is wasted.
		extraSlices := d.originRun / 2 / sliceSize
		span.End = min(span.End, f.span.End+extraSlices*sliceSize)
	}
	if held := chunks.Held(d.object, span); len(held) > 0 && held[0].Start > span.Start {
		span.End = held[0].Start
	}
	return span
}

func (f *fill) openStream(span Span) error {
	stream, err := f.download.item.Origin(f.ctx, span)
	if err != nil {
		return err
	}
	if !stream.Has(span.Start) {
		stream.Body.Close()
		return fmt.Errorf("the origin sent bytes %d to %d when asked for %d", stream.Start, stream.End, span.Start)
	}
	f.download.stream = &originStream{Stream: stream}
	return nil
}

// receiveChunk shows readers each read as it comes. What arrived before a cut is right, so it is kept too.
func (f *fill) receiveChunk(body io.Reader, offset int64, buf []byte) (err error) {
	got := 0
	for got < len(buf) && err == nil {
		var n int
		n, err = body.Read(buf[got:])
		got += n
		if n > 0 && got < len(buf) {
			f.publish(piece{Span: byterange.SpanOf(offset, buf[:got]), source: Origin, data: buf[:got]})
			f.promise.Progress(f.arrived)
		}
	}
	if got > 0 {
		_ = f.keep(cachestore.NewChunk(offset, buf[:got]), buf[:got], Origin, offset) // only a peer's chunk can be refused
	}
	switch {
	case got == len(buf):
		return nil
	case err == io.EOF:
		return io.ErrUnexpectedEOF
	}
	return err
}

// readOrigin fetches bytes that are only compared. It works after the download has been released too.
func (d *download) readOrigin(ctx context.Context, span Span) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	stream, err := d.item.Origin(ctx, span)
	if err != nil {
		return nil, err
	}
	defer stream.Body.Close()
	defer context.AfterFunc(ctx, func() { stream.Body.Close() })()
	if stream.Start != span.Start || stream.End < span.End {
		return nil, errors.New("the origin does not serve ranges")
	}
	data := make([]byte, span.Len())
	n, err := io.ReadFull(stream.Body, data)
	d.fetcher.CheckedBytes.Add(int64(n))
	if stream.End == span.End {
		stream.Body.Read(make([]byte, 1)) // its end, so that the connection can be used again
	}
	return data, err
}
