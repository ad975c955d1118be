package fetch

import (
	"context"
	"errors"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/peer"
)

const (
	// crowdPatience replaces the usual budget inside a crowd. The uplink is then
	// the scarce thing, and giving up on a busy neighbour would only add to its load.
	crowdPatience = 1500 * time.Millisecond
	// maxLeaders and maxSlowPeers bound one attempt, before the origin is asked.
	maxLeaders   = 8
	maxSlowPeers = 2
)

// errGivenUp ends a transfer through no fault of the holder's.
var errGivenUp = errors.New("nobody waits for the bytes any more")

// fromCampus fetches the start of gap from other members, and reports whether it got any.
func (f *fill) fromCampus(gap Span) bool {
	if f.speculative {
		return f.fromHolders(gap) || f.fromLastResort(gap)
	}
	if f.crowded.Load() {
		return f.fromLeader(gap) || f.fromHolders(gap) || f.fromLastResort(gap)
	}
	return f.fromHolders(gap) || f.fromLeader(gap) || f.fromLastResort(gap)
}

func (e *errand) patience() time.Duration {
	if e.crowded.Load() {
		return max(crowdPatience, e.campus.Patience)
	}
	return e.campus.Patience
}

// fromHolders fetches from members that already have the start of gap.
func (f *fill) fromHolders(gap Span) bool {
	for gap.Len() > 0 && f.arrived == gap.Start && f.ctx.Err() == nil && f.usesCampus() {
		holder, ok := f.chooseHolder(f.ctx, gap.Start)
		if !ok {
			break
		}
		err := f.transfer(peer.Transfer{From: holder, Span: gap, Patience: f.patience()})
		f.offers.done(holder.ID, gap.Start, f.arrived, err)
	}
	return f.arrived > gap.Start
}

// fromLastResort goes back to holders that asked us to try others, since there are none.
func (f *fill) fromLastResort(gap Span) bool {
	for _, holder := range f.offers.reluctant(gap.Start) {
		if f.arrived == gap.Start && f.usesCampus() {
			err := f.transfer(peer.Transfer{From: holder, Span: gap, Insist: true, Patience: f.patience()})
			f.offers.done(holder.ID, gap.Start, f.arrived, err)
		}
	}
	return f.arrived > gap.Start
}

// fromLeader claims gap. If the claim is granted it returns false, and this
// member fetches for the others. If not, it follows the member that it is pointed at.
func (f *fill) fromLeader(gap Span) bool {
	claim := coordinator.Claim{Key: claimKey(f.item.Resource, gap.Start), Start: gap.Start, End: gap.End, Avoid: f.offers.failures()}
	for tries, slow := 0, 0; tries < maxLeaders && slow < maxSlowPeers && f.arrived == gap.Start && f.usesCampus(); tries++ {
		ctx, cancel := context.WithTimeout(f.ctx, f.patience())
		leader, err := f.campus.Member.Claim(ctx, claim)
		cancel()
		if err != nil || leader == nil {
			break
		}
		claim.Avoid = append(claim.Avoid, leader.ID)
		f.holders.Store(max(f.holders.Load(), int32(leader.Ahead)))
		if f.campus.Peers.Shunned(leader.ID) || f.campus.Peers.Skipped(leader.ID) && !f.crowded.Load() {
			continue
		}
		err = f.transfer(peer.Transfer{From: leader.Holder, Span: gap, Claim: &claim.Key, Patience: max(crowdPatience, f.campus.Patience)})
		if errors.Is(err, peer.ErrTooSlow) {
			slow++
		}
		if err != nil && !errors.Is(err, peer.ErrBusy) {
			f.offers.done(leader.ID, gap.Start, f.arrived, err)
		}
	}
	if f.arrived > gap.Start {
		f.crowded.Store(true)
	}
	return f.arrived > gap.Start
}

func (f *fill) transfer(t peer.Transfer) error {
	t.Object, t.OnProgress = f.object.ID(), f.promise.Progress
	t.OnChunk = func(chunk cachestore.Chunk, data []byte) error {
		if chunk.End > f.item.Object.Length {
			return errors.New("the chunk runs past the end of the object")
		}
		if err := f.verifyChunk(chunk, data); err != nil {
			return err
		}
		return f.keep(chunk, data, Peer, f.arrived)
	}
	err := f.campus.Peers.Fetch(f.ctx, t)
	if err != nil && f.ctx.Err() != nil {
		return errGivenUp
	}
	return err
}
