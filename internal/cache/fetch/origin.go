package fetch

import (
	"context"
	"fmt"
	"io"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
)

// originLine is an open answer from the origin. Its Start moves as it is read.
// It passes from one fill to the next, so a long read is one request.
type originLine struct {
	Stream
	// own says that it answers the viewer's own request, and first that it is to be read before the campus is asked.
	own, first bool
}

// answers reports whether the viewer's own request is waiting with the byte at offset.
func (l *originLine) answers(offset int64) bool { return l != nil && l.first && l.Start == offset }

// reaches reports whether reading on to offset is cheaper than a new request.
func (l *originLine) reaches(offset int64) bool {
	return l != nil && l.Has(offset) && offset-l.Start <= cachestore.ChunkSize
}

func (e *errand) hangUp() {
	if e.line != nil {
		e.line.Body.Close()
		e.line = nil
	}
}

// fromOrigin fetches the start of gap: all of it, unless a peer has offered a later part.
func (f *fill) fromOrigin(gap Span) error {
	if !f.line.reaches(gap.Start) {
		if err := f.redial(gap); err != nil {
			return err
		}
	}
	line := f.line
	line.first = false
	gap.End = min(f.offers.nextAfter(gap.Start, gap.End), line.End)
	stopWatching := context.AfterFunc(f.ctx, func() { line.Body.Close() })

	// An origin that ignores ranges starts from the beginning, and the viewer's own answer where it was left.
	_, err := io.CopyN(io.Discard, line.Body, gap.Start-line.Start)
	buf := chunks.GetBuffer()
	defer chunks.PutBuffer(buf)
	for err == nil && gap.Len() > 0 {
		cell := gap.FirstCell(cachestore.ChunkSize)
		err = f.receiveChunk(line.Body, cell, buf[:cell.Len()])
		gap.Start, f.originRun = cell.End, f.originRun+cell.Len()
	}
	line.Start = gap.Start
	if !stopWatching() || err != nil || line.Len() == 0 {
		f.hangUp()
	}
	return err
}

// redial keeps the answer to the viewer's own request open, and goes back to it if the origin gives
// no other: the link may have been spent or have expired, or another server may have answered.
func (f *fill) redial(gap Span) error {
	if f.line != nil && f.line.own {
		f.line, f.standby = nil, f.line
	}
	f.hangUp()
	err := f.dial(gap)
	if err != nil && f.ctx.Err() == nil && f.standby != nil && f.standby.Has(gap.Start) {
		f.line, f.standby = f.standby, nil
		return nil
	}
	return err
}

func (f *fill) dial(gap Span) error {
	if f.item.Origin == nil || f.speculative {
		return ErrUnavailable
	}
	span := Span{Start: gap.Start, End: f.offers.nextAfter(gap.Start, f.goal)}
	if f.company.Load() || f.crowded.Load() {
		// Someone else may fetch the next stretch, and what is in flight when we hang up is wasted.
		span.End = min(span.End, f.span.End+f.originRun/2/stretchSize*stretchSize)
	}
	if f.inMemory {
		span = gap
	} else if held := chunks.Held(f.object, span); len(held) > 0 && held[0].Start > span.Start {
		span.End = held[0].Start
	}
	stream, err := f.item.Origin(f.ctx, span)
	if err != nil {
		return err
	}
	if !stream.Has(span.Start) {
		stream.Body.Close()
		return fmt.Errorf("the origin sent bytes %d to %d when asked for %d", stream.Start, stream.End, span.Start)
	}
	f.line = &originLine{Stream: stream}
	return nil
}

// receiveChunk shows readers each read as it comes. What arrived before a cut is right, so it is kept too.
func (f *fill) receiveChunk(body io.Reader, cell Span, buf []byte) (err error) {
	got := 0
	for got < len(buf) && err == nil {
		var n int
		n, err = body.Read(buf[got:])
		got += n
		if n > 0 && got < len(buf) {
			f.publish(piece{Span: Span{Start: cell.Start, End: cell.Start + int64(got)}, source: Origin, data: buf[:got]})
			f.promise.Progress(f.arrived)
		}
	}
	if got > 0 {
		_ = f.keep(cachestore.NewChunk(cell.Start, buf[:got]), buf[:got], Origin, cell.Start) // only a peer's chunk can be refused
	}
	switch {
	case got == len(buf):
		return nil
	case err == io.EOF:
		return io.ErrUnexpectedEOF
	}
	return err
}
