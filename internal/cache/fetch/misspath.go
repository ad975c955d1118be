// Package fetch is the miss path. A site handler says which object a request means and how
// to ask the origin for it. fetch finds the bytes, for files, segments and SABR alike.
//
// This file has the whole story, in order, and the other files the detail of each step:
//
//  1. Lookup: does anyone have the bytes, so that the origin need only be asked for a sample?
//  2. Reader.Read: the disk, or else a fill, which every reader of the same bytes shares.
//  3. fill.run: the campus, the origin or both, as choice.Choose says from moment to moment.
//  4. Gather: steps 2 and 3 for an origin that cannot be asked for a span.
package fetch

import (
	"context"
	"errors"
	"time"

	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/cache/choice"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
)

// The limits on waiting. Package choice has the one for a peer or a coordinator. A reader
// waits on its own request to the origin for as long as its player does, as it would with no cache.
const (
	// lockTimeout bounds the wait behind another viewer's request, which may be a long poll.
	lockTimeout = 2 * time.Second
	// stallTimeout is how long a reader waits on another viewer's fill that is getting nothing.
	stallTimeout = 5 * time.Second
	// lingerTimeout bounds how long a fill outlives its readers, for members that follow it.
	lingerTimeout = 30 * time.Second
	// reviewEvery is how often a fill chooses its sources again.
	reviewEvery = 10 * time.Millisecond
)

// ErrNotOnCampus means that the campus lacks, or is late with, bytes which the origin cannot be asked for.
var ErrNotOnCampus = errors.New("not on campus")

// Scope is how far a Lookup may go.
type Scope int

const (
	// ThisMachine keeps the campus from hearing of the request.
	ThisMachine Scope = iota
	// AskCampus asks for holders and claims nothing, so that no other member learns who wants the resource.
	AskCampus
	// AskAndClaim also lets one member fetch for a crowd.
	AskAndClaim
)

// lookupEnd is how a Lookup ended.
type lookupEnd int

const (
	// After these, the viewer's own request goes to the origin.
	lookupMissed   lookupEnd = iota // nobody is known to have the bytes, or a wait for the lock or the directory ran out
	lookupClaimed                   // nobody has them, and other members will wait for this one
	lookupHeldLate                  // members have them, but are known to be too slow

	// After these, the origin is asked only for a sample, which authorises the viewer.
	lookupFilling   // this machine is fetching the resource for another viewer
	lookupHeld      // members hold the bytes
	lookupFollowing // another member has claimed the bytes
)

// Lookup comes before the origin has answered, so the resource's version and length may not be known. Of the
// viewers who ask for the same bytes at one moment, on this machine or on campus, it lets one send its request.
func (f *Fetcher) Lookup(ctx context.Context, request Request, scope Scope) *CacheLock {
	lock, earlier, filling := f.newLock(request)
	switch {
	case filling:
		lock.end = lookupFilling
	case earlier != nil:
		lock.end = earlier.await(ctx)
	case scope != ThisMachine && f.onCampus():
		lock.end = lock.askCampus(ctx, scope)
	}
	lock.ended = time.Now()
	return lock
}

// Elsewhere reports whether the bytes are held or being fetched, so that a sample is all that the origin need send.
func (l *CacheLock) Elsewhere() bool { return l.end >= lookupFilling }

// waitEnd is how a reader's wait on a fill ended.
type waitEnd int

const (
	waitServed    waitEnd = iota
	waitCancelled         // the viewer has gone
	waitFillEnded         // the fill ended without these bytes, and its fillEnd says why
	waitStalled           // another viewer's fill got nothing for stallTimeout
	waitBytesLost         // the store lost the bytes after the fill had put them there
)

// Read returns the first bytes of want, as soon as there are any, and where they came
// from. They last until the next call. Later bytes of want are fetched a little ahead.
func (r *Reader) Read(ctx context.Context, want Span) ([]byte, Source, error) {
	for {
		current := r.joinedFillAt(want.Start)
		if current == nil {
			if data, err := chunks.Read(r.download.object, want, r.buf); err == nil {
				r.lock.Release()
				return r.serve(want.Start, data, Disk)
			}
			current = r.join(want, true)
			r.lock.Release() // those who wait on the lock now have a fill to join
		}

		r.demand(current, want)
		own := current.download == r.download
		got, end := current.wait(ctx, want, r.buf, waiter{own: own})
		if end == waitServed {
			r.readAhead(want, got.source)
			return r.serve(want.Start, got.data, got.source)
		}
		r.leaveAll()
		r.failed = current
		r.bypassDisk = end == waitBytesLost
		switch {
		case end == waitCancelled || ctx.Err() != nil:
			return nil, Origin, ctx.Err()
		case end == waitFillEnded && own:
			return nil, Origin, current.failure() // the player sees the origin fail, as it would with no cache
		}
		// Another viewer's fill may have failed or stalled for a reason of theirs, so this reader starts its own.
	}
}

// fillEnd is how a fill ended.
type fillEnd int

const (
	fillRunning      fillEnd = iota
	fillComplete             // every byte arrived
	fillAbandoned            // its readers left and no member followed it, or the Fetcher was closed
	fillNotOnCampus          // no member sent the next byte in time, and the origin cannot be asked for it
	fillOriginFailed         // the origin refused, sent other bytes than were asked for, or was cut off
)

// run finds the fill's bytes. previous is closed when the reader's previous fill has ended.
func (f *fill) run(previous <-chan struct{}) (fillEnd, error) {
	defer f.stopWorkers()
	f.runBeside(previous)
	for gap := f.nextGap(); gap.Len() > 0; gap = f.nextGap() {
		if f.ctx.Err() != nil {
			return fillAbandoned, f.ctx.Err()
		}
		s := f.situation(gap)
		outcome := choice.Choose(s)
		f.late.Store(s.Need.Waiting && outcome != choice.CampusInTime)
		switch {
		case outcome.UsesOrigin() && f.originErr != nil:
			return fillOriginFailed, f.originErr
		case outcome.UsesOrigin() && (!s.Origin.Has || s.Origin.Exclusive):
			return fillNotOnCampus, ErrNotOnCampus
		}
		f.useCampus(outcome, gap)
		f.useOrigin(outcome, gap, s)
		f.awaitReview()
	}
	return fillComplete, nil
}

// runBeside waits for the previous fill, which has the origin's answer. Meanwhile a spare holder may send.
func (f *fill) runBeside(previous <-chan struct{}) {
	if gap := f.nextGap(); !wait.Closed(previous) && gap.Len() > 0 && f.download.hasSpareHolder(gap.Start) {
		f.startPeerWorker(gap, offeredOnly)
	}
	for len(f.peerWorkers) > 0 {
		select {
		case <-previous:
			return
		case <-time.After(reviewEvery):
		}
		f.stopPeerWorkers(func(w *peerWorker) bool {
			return w.ended.Load() || f.ctx.Err() != nil || f.download.fetcher.fills.hasMoreUrgent(f)
		})
	}
	<-previous
}

// awaitReview returns when a worker has news, or, if there is a choice to make, a little later.
func (f *fill) awaitReview() {
	if f.download.usesCampus() {
		f.review.Wait(f.ctx, reviewEvery)
		return
	}
	wait.Until(f.ctx, f.review)
}

// Gather returns all of want from the disk and the campus, and where its first byte came from. It is for an origin that
// sends what it chooses, as over SABR. After any error the site handler relays the origin's answer and gives the media
// in it to Keep. The claim on want may then be this member's, so the handler says what is coming with Expect.
func (f *Fetcher) Gather(ctx context.Context, item Item, want Span) (all []byte, first Source, err error) {
	item.Origin = nil
	for rest := want; rest.Len() > 0; rest.Start = want.Start + int64(len(all)) {
		// A new Reader looks again for holders, and a claimant has become one by the second slice.
		r := f.Open(item)
		data, source, err := r.ReadAll(ctx, rest.FirstCell(sliceSize))
		r.Close()
		switch {
		case err != nil:
			return nil, source, err
		case all == nil:
			all, first = data, source
		default:
			all = append(all, data...)
		}
	}
	return all, first, nil
}

// Keep stores bytes that the origin sent in one piece, with every step that a fill's bytes go through.
func (f *Fetcher) Keep(item Item, offset int64, data []byte) error {
	d := f.newDownload(item)
	defer d.release()
	d.audit.VerifyReportsAgainst(offset, data)
	for chunk, part := range chunks.Cut(offset, data) {
		if err := d.put(chunk, part); err != nil {
			return err
		}
	}
	return nil
}
