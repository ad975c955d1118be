// Package audit finds members that sign for false bytes. Origins publish no hashes, so an
// Auditor compares a random part of what peers send with the origin, and an Enforcer purges
// and reports a witness that fails. A gateway verifies such reports before anyone is revoked.
package audit

import (
	"bytes"
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

const maxChecksAtOnce = 8

// Reporter hears what audits find. An *Enforcer is one. Its methods must not block.
type Reporter interface {
	// Accuse hears of the first false chunk from each witness.
	Accuse(evidence Evidence, publicURL string)
	// Judge hears how a gateway's check of a reported chunk ended.
	Judge(evidence Evidence, guilty bool)
}

// Auditor is safe for concurrent use.
type Auditor struct {
	// Passed and Failed count the checks.
	Passed, Failed atomic.Int64

	witnesses *Witnesses
	reporter  Reporter
	isGateway bool
	unaudited *lru.Map[cell, []unauditedRun]
	reports   *lru.Map[cachestore.ObjectID, []Evidence]

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup

	mu     sync.Mutex
	checks int
}

// NewAuditor returns an Auditor, which must be closed.
func NewAuditor(witnesses *Witnesses, reporter Reporter, isGateway bool) *Auditor {
	ctx, stop := context.WithCancel(context.Background())
	return &Auditor{
		witnesses: witnesses, reporter: reporter, isGateway: isGateway, ctx: ctx, stop: stop,
		unaudited: lru.New[cell, []unauditedRun](maxUnauditedCells),
		reports:   lru.New[cachestore.ObjectID, []Evidence](maxReportedObjects),
	}
}

// Close ends the checks that are running, and waits for them.
func (a *Auditor) Close() {
	a.mu.Lock()
	a.stop()
	a.mu.Unlock()
	a.running.Wait()
}

// inBackground runs a check, unless too many are running.
func (a *Auditor) inBackground(check func(context.Context)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.ctx.Err() != nil || a.checks == maxChecksAtOnce {
		return
	}
	a.checks++
	a.running.Go(func() {
		check(a.ctx)
		a.mu.Lock()
		defer a.mu.Unlock()
		a.checks--
	})
}

// Target is an object as one viewer reads it.
type Target struct {
	Object *cachestore.Object
	Length int64
	// ReadOrigin asks the origin as that viewer. It is nil if the origin cannot be asked for a span.
	ReadOrigin func(context.Context, byterange.Span) ([]byte, error)
	// NoSpotChecks is for an origin that would start to send the whole object for each one.
	NoSpotChecks bool
	// OnMismatch, if set, says that bytes which differ may be nobody's lie. It hears of them, and no witness is blamed.
	OnMismatch func()
	// AccuseOnly says that honest members may have been sent other bytes, so a gateway convicts nobody.
	AccuseOnly bool
	// PublicURL, if set, is where a gateway can get the object.
	PublicURL string
}

// Audit checks one Target. A nil Audit, for a cache that stands alone, does nothing.
type Audit struct {
	auditor *Auditor
	target  Target
}

// Begin returns the Audit of a target, and has any reports about its object verified. It may be called on nil.
func (a *Auditor) Begin(target Target) *Audit {
	if a == nil {
		return nil
	}
	begun := &Audit{a, target}
	begun.verifyReports()
	return begun
}

// Storing must come before each chunk is stored. holders is how many members have the video.
func (a *Audit) Storing(chunk cachestore.Chunk, data []byte, holders int) {
	if a == nil {
		return
	}
	if len(chunk.Receipt) > 0 {
		a.addUnaudited(chunk, holders)
		return
	}
	a.compareWithOrigin(chunks.SpanOf(chunk), data)
	a.dropUnaudited(chunks.SpanOf(chunk))
}

// Serving must come before held bytes go to a player. It returns the start of data, and whether
// that is a peer's that no player has had yet. It may check some of those, without keeping the player waiting.
func (a *Audit) Serving(offset int64, data []byte) (_ []byte, fromPeer bool) {
	if a == nil {
		return data, false
	}
	span, run, fromPeer := a.takeUnaudited(byterange.SpanOf(offset, data))
	data = span.In(offset, data)
	if fromPeer && a.target.ReadOrigin != nil && !a.target.NoSpotChecks {
		a.spotCheck(run, offset, data)
	}
	return data, fromPeer
}

func (a *Audit) spotCheck(run unauditedRun, offset int64, data []byte) {
	size := a.auditor.witnesses.bytesToAudit(run.chunk.Receipt, len(data), run.holders)
	if size == 0 {
		return
	}
	skip := rand.IntN(len(data) - size + 1)
	given := slices.Clone(data[skip : skip+size])
	a.auditor.inBackground(func(ctx context.Context) {
		if truth, err := a.target.ReadOrigin(ctx, byterange.SpanOf(offset+int64(skip), given)); err == nil {
			a.record(run.chunk, bytes.Equal(given, truth))
		}
	})
}

// compareWithOrigin checks what peers sent against bytes that have come from the origin anyway.
func (a *Audit) compareWithOrigin(span byterange.Span, truth []byte) {
	for _, rest := range chunks.Held(a.target.Object, span) {
		buf := chunks.GetBuffer()
		for rest.Len() > 0 {
			chunk, data, err := a.target.Object.ReadChunk(rest.Start, buf)
			if err != nil {
				break
			}
			if len(chunk.Receipt) > 0 {
				both := chunks.SpanOf(chunk).Within(span)
				a.record(chunk, bytes.Equal(both.In(chunk.Start, data), both.In(span.Start, truth)))
			}
			rest.Start = chunk.End
		}
		chunks.PutBuffer(buf)
	}
}

// record acts on the result of one check.
func (a *Audit) record(chunk cachestore.Chunk, matched bool) {
	if matched {
		a.auditor.Passed.Add(1)
		a.auditor.witnesses.markGood(chunk.Receipt)
		return
	}
	if a.target.OnMismatch != nil {
		a.target.OnMismatch()
		return
	}
	a.auditor.Failed.Add(1)
	evidence := Evidence{Object: a.target.Object.ID(), Chunk: chunk}
	news := a.accuse(evidence)
	// A gateway verifies its own finding as it would anyone's report. With no origin to ask, its accusation is all.
	if news && a.auditor.isGateway && a.target.ReadOrigin != nil {
		a.auditor.addReport(evidence)
		a.verifyReports()
	}
}

// accuse ends all trust in the witness, and reports whether that is news.
func (a *Audit) accuse(evidence Evidence) bool {
	news := a.auditor.witnesses.markBad(evidence.Receipt)
	if news {
		a.auditor.reporter.Accuse(evidence, a.target.PublicURL)
	}
	return news
}
