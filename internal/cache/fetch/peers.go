package fetch

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/member"
)

// maxClaimants and maxSlowClaimants bound one attempt to follow, before the next source is tried.
const (
	maxClaimants     = 8
	maxSlowClaimants = 2
)

var (
	// errAbandoned ends a transfer through no fault of the holder's.
	errAbandoned = errors.New("nobody waits for the bytes any more")
	errShareDone = errors.New("another holder sends the rest")
)

// reach is how far a peerWorker goes to find a member.
type reach int

const (
	offeredOnly reach = iota // those that have offered the bytes
	anyHolder                // those that a search finds too
	anyMember                // and one that is still fetching them, or else this member claims them
)

// peerWorker fetches its share of a fill from one member after another, until none has the next byte.
type peerWorker struct {
	fill    *fill
	reach   reach
	started int64 // where its share began
	ctx     context.Context
	cancel  context.CancelCauseFunc
	ended   atomic.Bool
	flow
}

// startPeerWorker gives the worker a context of its own, so that it can read a response to its end after the fill's.
func (f *fill) startPeerWorker(share Span, reach reach) {
	d := f.download
	w := &peerWorker{fill: f, reach: reach, started: share.Start, flow: flow{share: share, heard: time.Now()}}
	w.ctx, w.cancel = context.WithCancelCause(d.fetcher.fills.ctx)
	if q := d.inquiry; q != nil && q.offset == share.Start && !isClosed(q.answered) {
		w.heard = q.started
	}
	f.peerWorkers = append(f.peerWorkers, w)
	d.users.Add(1)
	d.fetcher.fills.running.Go(func() {
		defer d.release()
		defer w.cancel(nil)
		for w.fetchSome() {
		}
		w.ended.Store(true)
		f.review.Wake()
	})
}

// stop does not wait. A member that was silent for longer than tolerance is skipped until it is heard again.
func (w *peerWorker) stop(tolerance time.Duration) {
	d := w.fill.download
	from, silent, finishing := w.standing()
	switch {
	case finishing:
	case silent > tolerance && from != "":
		d.missedHolder.Store(true)
		d.offers.drop(from)
		w.cancel(peer.ErrTooSlow)
	default:
		w.cancel(nil)
	}
}

// fetchSome reports whether some member has given some of the share.
func (w *peerWorker) fetchSome() bool {
	gap := w.skipTo(w.fill.missing(w.rest()))
	sources := []func(Span){w.fromHolders, w.fromClaimant, w.fromDecliningHolders}
	if w.fill.download.crowd.Load() {
		sources[0], sources[1] = sources[1], sources[0] // the directory lags behind bytes that are still arriving
	}
	for _, source := range sources {
		if w.stillNeeds(gap) {
			source(gap)
		}
	}
	return w.rest().Start > gap.Start
}

// stillNeeds reports whether nothing of gap has come, and the campus may still be asked.
func (w *peerWorker) stillNeeds(gap Span) bool {
	return gap.Len() > 0 && w.rest().Start == gap.Start && w.ctx.Err() == nil && w.fill.download.usesCampus()
}

// fromHolders fetches from members that already have the start of gap.
func (w *peerWorker) fromHolders(gap Span) {
	d := w.fill.download
	for w.stillNeeds(gap) && (w.reach > offeredOnly || d.offers.count(gap.Start) > 0) {
		holder, ok := d.chooseHolder(w.ctx, gap.Start, w.fill.tolerance)
		if !ok {
			return
		}
		err := w.transfer(peer.Transfer{From: holder.Contact, Span: gap}, expectation{rate: holder.rate})
		if err == nil && holder.assumed && w.rest().Start == gap.Start {
			d.asksFirst.Store(true)
			d.offers.drop(holder.ID)
			d.fetcher.sightings.forget(d.request, holder.ID)
			continue
		}
		d.offers.done(holder.ID, gap.Start, w.rest().Start, d.fetcher.expectedRate(holder.ID, holder.Offer), err)
	}
}

// fromDecliningHolders goes back to holders that asked us to try others, since there are none.
func (w *peerWorker) fromDecliningHolders(gap Span) {
	d := w.fill.download
	for _, holder := range d.offers.declining(gap.Start) {
		if w.reach == offeredOnly || !w.stillNeeds(gap) {
			return
		}
		err := w.transfer(peer.Transfer{From: holder, Span: gap, Insist: true}, expectation{})
		d.offers.done(holder.ID, gap.Start, w.rest().Start, d.fetcher.members.Get(holder.ID).Rate, err)
	}
}

// fromClaimant claims gap. If the claim is granted it fetches nothing, and other members
// will wait for this one. If not, it follows the member that the directory points it at.
func (w *peerWorker) fromClaimant(gap Span) {
	d := w.fill.download
	if w.reach < anyMember {
		return
	}
	claim := claimOn(d.item.Resource, gap)
	claim.Avoid = d.offers.failures()
	key := member.Key(claim.Key)
	for tries, slow := 0, 0; tries < maxClaimants && slow < maxSlowClaimants && w.stillNeeds(gap); tries++ {
		leader, greeted := d.claim(w.ctx, claim)
		if leader == nil {
			return
		}
		claim.Avoid = append(claim.Avoid, leader.ID)
		d.noteCopies(leader.Ahead)
		if d.campus.Peers.Shunned(leader.ID) || d.campus.Peers.Skipped(leader.ID) && !d.crowd.Load() {
			continue
		}
		d.crowd.Store(true)
		following := expectation{greeting: greeted, distant: leader.Ahead > directFollowers}
		err := w.transfer(peer.Transfer{From: member.Contact(leader.Holder), Span: gap, Claim: &key}, following)
		if errors.Is(err, peer.ErrTooSlow) {
			slow++
		}
		if err != nil && !errors.Is(err, peer.ErrBusy) {
			d.offers.done(leader.ID, gap.Start, w.rest().Start, 0, err)
		}
	}
}

// claim returns the member to follow, or nil. It uses the answer to the Lookup once, if that was about the same bytes.
func (d *download) claim(ctx context.Context, claim coordinator.Claim) (*coordinator.Leader, *greeting) {
	if q := d.inquiry; q != nil && q.offset == claim.Start && !d.usedLeader.Swap(true) && await(ctx, q.answered) && q.found.Claimed {
		if q.found.Leader == nil {
			return nil, nil
		}
		return q.found.Leader, q.greetings[q.found.Leader.ID]
	}
	ctx, cancel := context.WithTimeout(ctx, max(inquiryTimeout, d.campus.Patience))
	defer cancel()
	leader, _ := d.campus.Directory.Claim(ctx, claim) // with no answer, this member fetches
	return leader, nil
}

func (w *peerWorker) transfer(t peer.Transfer, expected expectation) error {
	f, d := w.fill, w.fill.download
	t.Object, t.Timeout, t.Ahead = d.id, d.campus.Patience, !f.isDemanded()
	t.OnRead = w.noteRead
	t.OnProgress = func(position int64) {
		w.noteProgress(position)
		f.promise.Progress(position)
	}
	t.OnChunk = func(chunk cachestore.Chunk, data []byte) error {
		if err := w.store(chunk, data); err != nil {
			return err
		}
		if w.rest().Len() <= 0 && chunk.End < t.Span.End {
			return errShareDone
		}
		return nil
	}
	link := w.begin(t, expected)
	f.review.Wake() // the holder may be known to be slow
	err := d.campus.Peers.Fetch(w.ctx, t)
	w.finish()
	if t.Claim == nil {
		d.fetcher.members.NoteRate(t.From.ID, link)
	}
	switch {
	case errors.Is(err, errShareDone):
		return nil
	case err != nil && w.ctx.Err() != nil:
		return errAbandoned
	case errors.Is(err, peer.ErrBusy):
		d.missedHolder.Store(true)
	}
	return err
}

func (w *peerWorker) store(chunk cachestore.Chunk, data []byte) error {
	d := w.fill.download
	if chunk.End > d.item.Object.Length {
		return errors.New("the chunk runs past the end of the object")
	}
	w.noteChunk(chunk.End)
	err := d.verifyChunk(chunk, data)
	if err == nil {
		err = w.fill.keep(chunk, data, Peer)
	}
	w.noteStored(chunk.End, err == nil)
	d.originRun.Store(0)
	return err
}
