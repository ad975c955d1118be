package fetch

import (
	"context"
	"errors"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/member"
)

// maxClaimants and maxSlowClaimants bound one attempt to follow, before the next source is tried.
const (
	maxClaimants     = 8
	maxSlowClaimants = 2
)

// errAbandoned ends a transfer through no fault of the holder's.
var errAbandoned = errors.New("nobody waits for the bytes any more")

// stillNeedsPeer reports whether nothing of gap has come, and the campus may still be asked.
func (f *fill) stillNeedsPeer(gap Span) bool {
	return f.arrived == gap.Start && f.download.usesCampus()
}

// fromHolders fetches from members that already have the start of gap.
func (f *fill) fromHolders(gap Span) {
	d := f.download
	for gap.Len() > 0 && f.ctx.Err() == nil && f.stillNeedsPeer(gap) {
		holder, ok := d.chooseHolder(f.ctx, gap.Start)
		if !ok {
			return
		}
		err := f.transfer(peer.Transfer{From: holder, Span: gap, Timeout: d.timeout()})
		d.offers.done(holder.ID, gap.Start, f.arrived, err)
	}
}

// fromDecliningHolders goes back to holders that asked us to try others, since there are none.
func (f *fill) fromDecliningHolders(gap Span) {
	d := f.download
	for _, holder := range d.offers.declining(gap.Start) {
		if !f.stillNeedsPeer(gap) {
			return
		}
		err := f.transfer(peer.Transfer{From: holder, Span: gap, Insist: true, Timeout: d.timeout()})
		d.offers.done(holder.ID, gap.Start, f.arrived, err)
	}
}

// fromClaimant claims gap. If the claim is granted it fetches nothing, and other members
// will wait for this one. If not, it follows the member that the directory points it at.
func (f *fill) fromClaimant(gap Span) {
	d := f.download
	claim := claimOn(d.item.Resource, gap)
	claim.Avoid = d.offers.failures()
	key := member.Key(claim.Key)
	for tries, slow := 0, 0; tries < maxClaimants && slow < maxSlowClaimants && f.stillNeedsPeer(gap); tries++ {
		ctx, cancel := context.WithTimeout(f.ctx, d.timeout())
		leader, err := d.campus.Directory.Claim(ctx, claim)
		cancel()
		if err != nil || leader == nil {
			break
		}
		claim.Avoid = append(claim.Avoid, leader.ID)
		d.noteCopies(leader.Ahead)
		if d.campus.Peers.Shunned(leader.ID) || d.campus.Peers.Skipped(leader.ID) && !d.crowd.Load() {
			continue
		}
		err = f.transfer(peer.Transfer{From: member.Contact(leader.Holder), Span: gap, Claim: &key, Timeout: d.campus.crowdTimeout()})
		if errors.Is(err, peer.ErrTooSlow) {
			slow++
		}
		if err != nil && !errors.Is(err, peer.ErrBusy) {
			d.offers.done(leader.ID, gap.Start, f.arrived, err)
		}
	}
	if f.arrived > gap.Start {
		d.crowd.Store(true)
	}
}

func (f *fill) transfer(t peer.Transfer) error {
	d := f.download
	t.Object = d.object.ID()
	t.OnProgress = f.promise.Progress
	t.OnChunk = func(chunk cachestore.Chunk, data []byte) error {
		if chunk.End > d.item.Object.Length {
			return errors.New("the chunk runs past the end of the object")
		}
		if err := d.verifyChunk(chunk, data); err != nil {
			return err
		}
		return f.keep(chunk, data, Peer, f.arrived)
	}
	err := d.campus.Peers.Fetch(f.ctx, t)
	if err != nil && f.ctx.Err() != nil {
		return errAbandoned
	}
	return err
}
