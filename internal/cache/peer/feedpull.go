package peer

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

const (
	// A feed keeps a chunk for feedLife, within feedMemory. Each is counted as at least minFedSize.
	feedLife   = 30 * time.Second
	feedMemory = 64 << 20
	minFedSize = 16 << 10
	// maxPull is the most that a source is asked for at once.
	maxPull = 4 << 20
	// pullSilence ends a pull whose source says nothing.
	pullSilence = 15 * time.Second
)

// fedObject is what a Feed has, and is getting, of one source's object. Feed.mu guards it, its chunks and its pulls.
type fedObject struct {
	chunks []*fedChunk
	pulls  []*pull
}

// fedChunk is a chunk's frame, which may still be arriving.
type fedChunk struct {
	byterange.Span
	pull    *pull
	arrived time.Time
	frame   []byte
	filled  int // these bytes of frame do not change
	// malformed marks a frame that cannot be the chunk asked for. It is passed on, for the receivers to hold against the source.
	malformed bool
}

// pull is one request from a Feed to a source, shared by all who want its bytes.
type pull struct {
	key     feedKey
	claim   string
	cancel  context.CancelFunc
	changed wait.Signal

	rest      byterange.Span // what has not wholly arrived; only the pull's own goroutine changes it
	followers int
	progress  int // counts the progress frames
	position  int64
	ended     bool
	err       error
}

func (o *fedObject) chunkAt(offset int64) *fedChunk {
	if o == nil {
		return nil
	}
	for _, chunk := range slices.Backward(o.chunks) {
		cut := chunk.pull.ended && chunk.filled < len(chunk.frame)
		if chunk.Has(offset) && !cut {
			return chunk
		}
	}
	return nil
}

// pullFor returns a pull that will soon bring the byte at offset. One that waits on a claim suits only that claim's followers.
func (o *fedObject) pullFor(offset int64, claim string) *pull {
	if o == nil {
		return nil
	}
	for _, p := range o.pulls {
		soon := p.claim == "" && offset-p.rest.Start <= cachestore.ChunkSize
		if p.rest.Has(offset) && (soon || claim != "" && p.claim == claim) {
			return p
		}
	}
	return nil
}

// startPull asks for span, up to the first chunk that is kept already. f.mu is held.
func (f *Feed) startPull(key feedKey, span byterange.Span, query url.Values) *pull {
	if f.objects[key] == nil {
		f.objects[key] = &fedObject{}
	}
	object := f.objects[key]
	span.End = span.Start + min(span.Len(), maxPull)
	for _, chunk := range object.chunks {
		if chunk.Start > span.Start {
			span.End = min(span.End, chunk.Start)
		}
	}
	ctx, cancel := context.WithCancel(context.Background())
	p := &pull{key: key, claim: query.Get("claim"), cancel: cancel, rest: span}
	object.pulls = append(object.pulls, p)
	go func() {
		err := f.runPull(ctx, p, query)
		f.mu.Lock()
		defer f.mu.Unlock()
		f.endPull(p, err)
	}()
	return p
}

// endPull needs f.mu. A second call does nothing.
func (f *Feed) endPull(p *pull, err error) {
	if p.ended {
		return
	}
	p.ended, p.err = true, err
	p.cancel()
	p.changed.Broadcast()
	object := f.objects[p.key]
	object.pulls = slices.DeleteFunc(object.pulls, func(other *pull) bool { return other == p })
	f.forgetIfEmpty(p.key)
}

func (f *Feed) forgetIfEmpty(key feedKey) {
	if object := f.objects[key]; len(object.chunks)+len(object.pulls) == 0 {
		delete(f.objects, key)
	}
}

func (f *Feed) runPull(ctx context.Context, p *pull, query url.Values) error {
	watchdog := time.AfterFunc(pullSilence, p.cancel)
	defer watchdog.Stop()
	f.reuse(ctx, p)
	if p.rest.Len() <= 0 {
		return nil
	}
	path := route(p.key.object, "chunks", p.rest) + "&" + query.Encode()
	body, err := f.sources.Do(ctx, member.Contact{ID: p.key.source}, http.MethodGet, path, nil)
	if err != nil {
		return err
	}
	defer body.Close()
	for {
		watchdog.Reset(pullSilence)
		var kind [1]byte
		_, err := io.ReadFull(body, kind[:])
		switch {
		case err == io.EOF:
			return nil
		case err != nil:
		case kind[0] == frameChunk:
			err = f.pullChunk(p, body)
		case kind[0] == frameProgress:
			err = f.pullProgress(p, body)
		default:
			err = fmt.Errorf("the source sent a frame of kind %d", kind[0])
		}
		if err != nil {
			return unexpectedEOF(err)
		}
	}
}

func (f *Feed) pullProgress(p *pull, body io.Reader) error {
	var position [8]byte
	if _, err := io.ReadFull(body, position[:]); err != nil {
		return err
	}
	f.update(p, func() {
		p.progress++
		p.position = int64(binary.BigEndian.Uint64(position[:]))
	})
	return nil
}

func (f *Feed) pullChunk(p *pull, body io.Reader) error {
	head := append([]byte{frameChunk}, make([]byte, chunkHeadSize)...)
	if _, err := io.ReadFull(body, head[1:]); err != nil {
		return err
	}
	place, possible := readPlace(head[1:])
	receiptSize := int(binary.BigEndian.Uint16(head[1+placeSize:]))
	chunk := &fedChunk{Span: byterange.Span(place.Span), pull: p, arrived: time.Now(), frame: head, filled: len(head)}
	if p.rest.Len() <= 0 {
		return errors.New("the source sent more than was asked for")
	}
	possible = possible && receiptSize <= maxReceipt
	if possible {
		chunk.frame = append(head, make([]byte, receiptSize+int(place.Len()))...)
	}
	if !possible || !chunk.Has(p.rest.Start) {
		// It is filed where it was asked for, so that those who asked see what the source did.
		chunk.Span, chunk.malformed = byterange.Span{Start: p.rest.Start, End: p.rest.Start + 1}, true
	}
	f.update(p, func() { f.keep(chunk) })
	for filled := len(head); filled < len(chunk.frame); {
		// A large read would return only when it is full.
		n, err := body.Read(chunk.frame[filled:min(filled+16<<10, len(chunk.frame))])
		filled += n
		f.update(p, func() {
			chunk.filled = filled
			if filled == len(chunk.frame) {
				p.rest.Start = chunk.End
				f.taken.Add(chunk.Len())
			}
		})
		if err != nil && filled < len(chunk.frame) {
			return err
		}
	}
	if chunk.malformed {
		return errBadChunk
	}
	return nil
}

// update changes a pull that has not ended, and wakes its followers.
func (f *Feed) update(p *pull, change func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !p.ended {
		change()
		p.changed.Broadcast()
	}
}

// keep needs f.mu.
func (f *Feed) keep(chunk *fedChunk) {
	object := f.objects[chunk.pull.key]
	object.chunks = append(object.chunks, chunk)
	f.kept = append(f.kept, chunk)
	f.size += max(len(chunk.frame), minFedSize)
	f.evict()
}

// evict drops the chunks that are too old or too many. f.mu is held.
func (f *Feed) evict() {
	for len(f.kept) > 0 && (f.size > feedMemory || time.Since(f.kept[0].arrived) > feedLife) {
		oldest := f.kept[0]
		f.kept[0] = nil
		f.kept = f.kept[1:]
		f.size -= max(len(oldest.frame), minFedSize)
		object := f.objects[oldest.pull.key]
		object.chunks = slices.DeleteFunc(object.chunks, func(other *fedChunk) bool { return other == oldest })
		f.forgetIfEmpty(oldest.pull.key)
	}
}

// Run drops chunks as they grow old, until ctx ends.
func (f *Feed) Run(ctx context.Context) {
	defer f.sources.CloseIdleConnections()
	for wait.For(ctx, time.Second) {
		f.mu.Lock()
		f.evict()
		f.mu.Unlock()
	}
}
