package fetch

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/cache/peer"
)

const (
	auditTimeout    = 20 * time.Second
	maxAuditsAtOnce = 8
)

// Audits counts the checks of peers' bytes against the origin.
type Audits struct {
	Passed, Failed atomic.Int64
	// Mismatches counts the differences for which nobody is blamed.
	Mismatches atomic.Int64
	// Bytes is what the checks cost the uplink.
	Bytes atomic.Int64
}

// sample may check some of data, which a player is being given. It does not keep the player waiting.
func (e *errand) sample(from unseen, offset int64, data []byte) {
	if e.campus.NoAudits || e.item.Origin == nil {
		return
	}
	size := e.campus.Peers.Sample(from.chunk.Receipt, len(data), from.holders)
	if size == 0 {
		return
	}
	skip := rand.IntN(len(data) - size + 1)
	given, span := slices.Clone(data[skip:skip+size]), Span{Start: offset + int64(skip), End: offset + int64(skip+size)}
	e.inspect(func() {
		if truth, err := e.askOrigin(span); err == nil {
			e.conclude(from.chunk, bytes.Equal(given, truth))
		}
	})
}

// inspect runs a check in the background, unless too many are running.
func (f *Fetcher) inspect(check func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.ctx.Err() != nil || f.inspecting == maxAuditsAtOnce {
		return
	}
	f.inspecting++
	f.running.Go(func() {
		check()
		f.mu.Lock()
		defer f.mu.Unlock()
		f.inspecting--
	})
}

func (e *errand) askOrigin(span Span) ([]byte, error) {
	ctx, cancel := context.WithTimeout(e.ctx, auditTimeout)
	defer cancel()
	stream, err := e.item.Origin(ctx, span)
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
	e.Audits.Bytes.Add(int64(n))
	if stream.End == span.End {
		stream.Body.Read(make([]byte, 1)) // its end, so that the connection can be used again
	}
	return data, err
}

// crossExamine holds bytes that have come from the origin anyway against what peers sent for the same place.
func (e *errand) crossExamine(span Span, truth []byte) {
	for _, rest := range chunks.Held(e.object, span) {
		buf := chunks.GetBuffer()
		for rest.Len() > 0 {
			chunk, data, err := e.object.ReadChunk(rest.Start, buf)
			if err != nil {
				break
			}
			if both := chunks.SpanOf(chunk).Within(span); len(chunk.Receipt) > 0 {
				e.conclude(chunk, bytes.Equal(data[both.Start-chunk.Start:both.End-chunk.Start], truth[both.Start-span.Start:both.End-span.Start]))
			}
			rest.Start = chunk.End
		}
		chunks.PutBuffer(buf)
	}
}

func (e *errand) conclude(chunk cachestore.Chunk, honest bool) {
	if honest {
		e.Audits.Passed.Add(1)
		e.campus.Peers.Vouch(chunk.Receipt)
		return
	}
	if e.item.Alias != "" {
		e.noteMismatch()
		return
	}
	e.Audits.Failed.Add(1)
	if evidence := (peer.Evidence{Object: e.object.ID(), Chunk: chunk}); e.accuse(evidence) {
		e.tryFirstHand(evidence)
	}
}

// AuditDue is for origins that cannot be asked for a span. It picks, at the
// witness's rate, held bytes that a peer sent and that should come from the origin instead.
func (f *Fetcher) AuditDue(item Item, offset int64) bool {
	runs, _ := f.unseen.Get(cellAt(item.Object.ID(item.Video.ID), offset))
	i := slices.IndexFunc(runs, func(run unseen) bool { return run.Has(offset) })
	return i >= 0 && !f.campus.NoAudits && rand.Float64() < f.campus.Peers.AuditRate(runs[i].chunk.Receipt, runs[i].holders)
}
