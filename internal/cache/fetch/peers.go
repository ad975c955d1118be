package fetch

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/cache/holders"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/member"
)

// maxClaimants and maxSlowClaimants bound one attempt to follow, before the next source is tried.
const (
	maxClaimants     = 8
	maxSlowClaimants = 2
)

var errShareDone = errors.New("another holder sends the rest")

// directFollowers is how many members the directory points at a claimant itself.
const directFollowers = 3

// searchScope is how far a peerWorker goes to find a member.
type searchScope int

const (
	offeredOnly searchScope = iota // those that have offered the bytes
	anyHolder                      // those that a search finds too
	anyMember                      // and one that is still fetching them, or else this member claims them
)

// peerWorker fetches its share of a fill from one member after another, until none has the next byte.
type peerWorker struct {
	fill    *fill
	scope   searchScope
	started int64 // where its share began
	ctx     context.Context
	cancel  context.CancelCauseFunc
	// stopped says that it is to begin no further transfer.
	stopped, ended atomic.Bool
	*holders.Flow
}

// startPeerWorker gives the worker a context of its own, so that it can read a response to its end after the fill's.
func (f *fill) startPeerWorker(share Span, scope searchScope) {
	d := f.download
	since := time.Now()
	if q := d.inquiry; q != nil && q.offset == share.Start && !wait.Closed(q.answered) {
		since = q.started
	}
	w := &peerWorker{fill: f, scope: scope, started: share.Start, Flow: holders.NewFlow(share, since)}
	w.ctx, w.cancel = context.WithCancelCause(d.fetcher.fills.ctx)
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
	w.stopped.Store(true)
	from, silent, finishing := w.Standing()
	switch {
	case finishing:
	case silent > tolerance && from != "":
		d.missedHolder.Store(true)
		d.offers.Drop(from)
		d.fetcher.sightings.Forget(d.request.rendition(), from)
		if d.crowd.Load() {
			d.offers.Done(from, 0, 0, 0, peer.ErrTooSlow) // a crowd follows even members that are being skipped
		}
		w.cancel(peer.ErrTooSlow)
	default:
		w.cancel(nil)
	}
}

// fetchSome reports whether some member has given some of the share.
func (w *peerWorker) fetchSome() bool {
	gap := w.SkipTo(w.fill.missing(w.Rest()))
	sources := []func(Span){w.fromHolders, w.fromClaimant, w.fromDecliningHolders}
	if w.fill.download.crowd.Load() {
		sources[0], sources[1] = sources[1], sources[0] // the directory lags behind bytes that are still arriving
	}
	for _, source := range sources {
		if w.stillNeeds(gap) {
			source(gap)
		}
	}
	return w.Rest().Start > gap.Start
}

// stillNeeds reports whether nothing of gap has come, and the campus may still be asked.
func (w *peerWorker) stillNeeds(gap Span) bool {
	return gap.Len() > 0 && w.Rest().Start == gap.Start && !w.stopped.Load() && w.ctx.Err() == nil && w.fill.download.usesCampus()
}

// fromHolders fetches from members that already have the start of gap.
func (w *peerWorker) fromHolders(gap Span) {
	d := w.fill.download
	for w.stillNeeds(gap) && (w.scope > offeredOnly || d.offers.Count(gap.Start) > 0) {
		holder, ok := d.chooseHolder(w.ctx, gap.Start, w.fill.tolerance)
		if !ok {
			return
		}
		err := w.transfer(peer.Transfer{From: holder.Contact, Span: gap}, holders.Expectation{Rate: holder.Expected})
		if err == nil && holder.Assumed && w.Rest().Start == gap.Start {
			d.asksFirst.Store(true)
			d.offers.Drop(holder.ID)
			d.fetcher.sightings.Forget(d.request.rendition(), holder.ID)
			continue
		}
		d.offers.Done(holder.ID, gap.Start, w.Rest().Start, d.fetcher.expectedRate(holder.ID, holder.Offer), err)
	}
}

// fromDecliningHolders goes back to holders that asked us to try others, since there are none.
func (w *peerWorker) fromDecliningHolders(gap Span) {
	d := w.fill.download
	for _, holder := range d.offers.Declining(gap.Start) {
		if w.scope == offeredOnly || !w.stillNeeds(gap) {
			return
		}
		err := w.transfer(peer.Transfer{From: holder, Span: gap, Insist: true}, holders.Expectation{})
		d.offers.Done(holder.ID, gap.Start, w.Rest().Start, d.fetcher.members.Get(holder.ID).Rate, err)
	}
}

// fromClaimant claims gap. If the claim is granted it fetches nothing, and other members
// will wait for this one. If not, it follows the member that the directory points it at.
func (w *peerWorker) fromClaimant(gap Span) {
	d := w.fill.download
	if w.scope < anyMember {
		return
	}
	claim := claimOn(d.item.Resource, gap)
	claim.Avoid, claim.NoFeed = d.offers.Failures(), d.item.Key != nil
	key := member.Key(claim.Key)
	for tries, slow := 0, 0; tries < maxClaimants && slow < maxSlowClaimants && w.stillNeeds(gap); tries++ {
		leader, greeted := d.claim(w.ctx, claim)
		if leader == nil {
			return
		}
		claim.Avoid = append(claim.Avoid, leader.ID)
		d.noteCopies(leader.Ahead)
		if d.campus.Peers.Shunned(leader.ID) || !d.crowd.Load() && (d.campus.Peers.Skipped(leader.ID) || d.isUnheard(leader.ID)) {
			continue
		}
		following := holders.Expectation{Greeting: greeted, Distant: leader.Ahead > directFollowers}
		err := w.transfer(peer.Transfer{From: member.Contact(leader.Holder), Span: gap, Claim: &key}, following)
		if errors.Is(err, peer.ErrTooSlow) {
			slow++
		}
		if err != nil && !errors.Is(err, peer.ErrBusy) {
			d.offers.Done(leader.ID, gap.Start, w.Rest().Start, 0, err)
		}
	}
}

// claim returns the member to follow, or nil. It uses the answer to the Lookup once, if that was about the same bytes.
func (d *download) claim(ctx context.Context, claim coordinator.Claim) (*coordinator.Leader, *holders.Greeting) {
	if q := d.inquiry; q != nil && q.offset == claim.Start && !d.usedLeader.Swap(true) && wait.Until(ctx, q.answered) && q.found.Claimed {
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

// isUnheard reports whether a member was named as a holder, and has already kept this viewer waiting.
func (d *download) isUnheard(id string) bool {
	q := d.inquiry
	return q != nil && wait.Closed(q.answered) && q.found.Leader == nil && q.greetings[id].Pending()
}

// noteFollowing comes once a claimant has been heard. A claim may outlast its member, so a name alone shows no crowd.
func (d *download) noteFollowing(t peer.Transfer) {
	if t.Claim != nil {
		d.crowd.Store(true)
	}
}

func (w *peerWorker) transfer(t peer.Transfer, expected holders.Expectation) error {
	f, d := w.fill, w.fill.download
	t.Object, t.Timeout, t.Ahead = d.id, d.campus.Patience, !f.isDemanded()
	t.Key = d.key(w.ctx)
	t.OnRead = func(n int) {
		w.NoteRead(n)
		d.noteFollowing(t)
	}
	t.OnProgress = func(position int64) {
		w.NoteProgress(position)
		d.noteFollowing(t)
		f.promise.Progress(position)
	}
	t.OnChunk = func(chunk cachestore.Chunk, data []byte) error {
		if err := w.store(chunk, data); err != nil {
			return err
		}
		if w.Rest().Len() <= 0 && chunk.End < t.Span.End {
			return errShareDone
		}
		return nil
	}
	link := w.Begin(t, expected)
	f.review.Wake() // the holder may be known to be slow
	err := d.campus.Peers.Fetch(w.ctx, t)
	w.Finish()
	if t.Claim == nil {
		d.fetcher.members.NoteRate(t.From.ID, link)
	}
	switch {
	case errors.Is(err, errShareDone):
		return nil
	case err != nil && w.ctx.Err() != nil:
		return holders.ErrAbandoned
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
	w.NoteChunk(chunk.End)
	err := d.verifyChunk(chunk, data)
	if err == nil {
		err = w.fill.keep(chunk, data, Peer)
	}
	w.NoteStored(chunk.End, err == nil)
	d.originRun.Store(0)
	return err
}
