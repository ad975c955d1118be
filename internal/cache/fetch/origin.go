package fetch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/choice"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

const (
	// checkTimeout bounds a request for bytes that are only compared.
	checkTimeout = 20 * time.Second
	// firstTrial is the size of a download's first trial of the origin. Each further one is twice as large.
	firstTrial    = 128 << 10
	smallestChunk = 32 << 10
)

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

// originWorker fetches one gap of a fill from the origin. Only it uses the download's streams while it runs.
type originWorker struct {
	fill   *fill
	gap    Span
	began  time.Time
	ctx    context.Context
	cancel context.CancelFunc
	// overtaking says that the campus has the bytes, and committed that the answer cannot be given up.
	overtaking, committed bool
	// rival is the campus's rate, if this is a trial. A trial asks for its gap alone, and is read to its end.
	rival float64

	// fresh says that the answer has only just begun.
	fresh    bool
	meter    choice.Meter
	open     atomic.Bool
	position atomic.Int64 // of the answer

	ended chan struct{}
	err   error
}

// startOriginWorker fetches the start of gap: all of it, unless the campus lacks the start and has a later part.
func (f *fill) startOriginWorker(gap Span, outcome choice.Outcome, s choice.Situation) {
	d, overtaking := f.download, outcome != choice.OriginOnly
	if !overtaking {
		gap.End = d.offers.NextAfter(gap.Start, gap.End)
	}
	if overtaking && d.offers.Count(gap.Start) > 0 {
		d.overtaken.Store(true)
	}
	w := &originWorker{fill: f, gap: gap, began: time.Now(), overtaking: overtaking, ended: make(chan struct{})}
	w.ctx, w.cancel = context.WithCancel(f.ctx)
	hasOwnAnswer := d.standby != nil || d.stream != nil && d.stream.own
	w.committed = d.item.IgnoresRanges || hasOwnAnswer && !d.item.Repeatable || d.isCommittedAt(gap.Start)
	if outcome.UsesCampus() && s.Trial() && !s.Origin.Open && !w.committed {
		w.gap, w.rival = gap.First(firstTrial<<min(d.trials, 4)), s.Campus.Rate
		d.trials++
	}
	w.open.Store(d.stream.reaches(gap.Start))
	w.position.Store(gap.Start)
	f.originWorker = w
	go func() {
		w.err = w.run()
		w.cancel()
		close(w.ended)
		f.review.Wake()
	}()
}

// stop waits until the worker has ended. One that has had its last byte keeps its answer open, for the next fill.
func (w *originWorker) stop() {
	if w.position.Load() < w.gap.End {
		w.cancel()
	}
	<-w.ended
}

// isCommittedAt reports whether the answer to the viewer's own request is open at offset, and is read before the campus is
// asked: the site handler prefers it, other members wait for it, or it is no larger than a sample.
func (d *download) isCommittedAt(offset int64) bool {
	own := d.stream
	return own != nil && own.unread && own.Start == offset && (own.preferred || d.claimed || own.Len() <= SampleSize)
}

func (w *originWorker) run() error {
	d, gap := w.fill.download, w.gap
	w.fresh = d.stream == nil || d.stream.unread
	if !d.stream.reaches(gap.Start) {
		if err := w.reopenStream(); err != nil {
			return err
		}
		w.fresh = true
	}
	if w.fresh { // an answer that has been waiting comes out of buffers, at no rate of the origin's
		defer d.fetcher.origins.NoteTrial(d.item.Host, &w.meter, cmp.Or(w.rival, math.Inf(1)))
	}
	w.open.Store(true)
	stream := d.stream
	stream.unread = false
	gap.End = min(gap.End, stream.End)
	stopWatching := context.AfterFunc(w.ctx, stream.close)

	// An origin that ignores ranges starts from the beginning, and the viewer's own answer where it was left.
	_, err := io.CopyN(io.Discard, stream.Body, gap.Start-stream.Start)
	buf := chunks.GetBuffer()
	defer chunks.PutBuffer(buf)
	for err == nil && gap.Len() > 0 {
		cell := gap.FirstCell(cachestore.ChunkSize)
		var got int
		got, err = w.receiveChunk(stream.Body, cell.Start, buf[:cell.Len()])
		gap.Start += int64(got)
		d.originRun.Add(int64(got))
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
func (w *originWorker) reopenStream() error {
	d := w.fill.download
	if d.stream != nil && d.stream.own {
		d.stream, d.standby = nil, d.stream
	}
	d.closeStream()
	err := w.openStream(w.spanToRequest())
	if err != nil && w.ctx.Err() == nil && d.standby != nil && d.standby.Has(w.gap.Start) {
		d.stream, d.standby = d.standby, nil
		return nil
	}
	return err
}

// spanToRequest runs on from the gap towards the reader's goal, up to what a peer has offered or the disk holds.
func (w *originWorker) spanToRequest() Span {
	f, d := w.fill, w.fill.download
	if f.inMemory || w.rival > 0 {
		return w.gap
	}
	span := Span{Start: w.gap.Start, End: f.goal}
	// With no use for the campus, one request brings all the rest. The link may not last until a second.
	campus := !d.avoidsPeers.Load()
	if campus && !w.overtaking {
		span.End = d.offers.NextAfter(span.Start, span.End)
	}
	// A segment that the campus is late with is finished in one request.
	if campus && (d.hasHolders.Load() || d.crowd.Load()) && (!w.overtaking || d.item.Segment == nil) {
		// Someone else may fetch the next slice, and what is in flight when the stream is closed is wasted.
		extraSlices := d.originRun.Load() / 2 / sliceSize
		span.End = min(span.End, f.span.End+extraSlices*sliceSize)
	}
	if held := chunks.Held(d.object, span); len(held) > 0 && held[0].Start > span.Start {
		span.End = held[0].Start
	}
	return span
}

func (w *originWorker) openStream(span Span) error {
	d, asked := w.fill.download, time.Now()
	stream, err := d.item.Origin(w.ctx, span)
	if err != nil {
		return err
	}
	d.fetcher.origins.NoteDelay(d.item.Host, time.Since(asked))
	if !stream.Has(span.Start) {
		stream.Body.Close()
		return fmt.Errorf("the origin sent bytes %d to %d when asked for %d", stream.Start, stream.End, span.Start)
	}
	d.stream = &originStream{Stream: stream}
	return nil
}

// receiveChunk shows readers each read as it comes. What arrived before a cut is right, so it is kept too.
func (w *originWorker) receiveChunk(body io.Reader, offset int64, buf []byte) (got int, err error) {
	f := w.fill
	for got < len(buf) && err == nil && !w.cutsEarly(offset, got) {
		var n int
		n, err = body.Read(buf[got:])
		got += n
		w.meter.Add(int64(n))
		w.position.Store(offset + int64(got))
		if n > 0 && got < len(buf) {
			f.publish(piece{Span: byterange.SpanOf(offset, buf[:got]), source: Origin, data: buf[:got], growing: true})
		}
	}
	if got > 0 {
		_ = f.keep(cachestore.NewChunk(offset, buf[:got]), buf[:got], Origin) // only a peer's chunk can be refused
	}
	switch {
	case got == len(buf):
		return got, nil
	case err == io.EOF:
		return got, io.ErrUnexpectedEOF
	}
	return got, err
}

// cutsEarly reports whether the got bytes at offset should be a chunk by themselves. Followers get only whole chunks, so an
// answer's first ones start small and double. Their connections then speed up together with the origin's, and not after it.
func (w *originWorker) cutsEarly(offset int64, got int) bool {
	before := offset - w.gap.Start
	return w.fresh && before < cachestore.ChunkSize/2 && int64(got) >= max(smallestChunk, before) && w.fill.promise.Followed()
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
