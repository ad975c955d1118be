package fetch

import (
	"context"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
)

const (
	// MaxLookups bounds one search.
	MaxLookups = 3
	// betterOfferWait is how long a usable offer waits for a nearer or less busy one.
	betterOfferWait = 3 * time.Millisecond
	// searchPause spares the parent a look-up for each stretch of a video that nobody holds.
	searchPause = time.Second
)

// chooseHolder returns the best member that has the byte at offset, asking around if none is known.
func (e *errand) chooseHolder(ctx context.Context, offset int64) (coordinator.Holder, bool) {
	e.offers.searching.Lock()
	defer e.offers.searching.Unlock()
	if e.offers.count(offset) == 0 && time.Since(e.offers.fruitless) > searchPause {
		e.search(ctx, offset)
		if e.offers.count(offset) == 0 {
			e.offers.fruitless = time.Now()
		}
	}
	return e.offers.take(offset, e.campus.Member.Address())
}

// search asks the parent for holders, and the holders for what they have. The
// directory knows only videos, so the first few named may lack this part of this object.
func (e *errand) search(ctx context.Context, offset int64) {
	patience, started := e.patience(), time.Now()
	avoid := e.offers.failures()
	for _, holder := range e.offers.reluctant(offset) {
		avoid = append(avoid, holder.ID)
	}
	for round := range MaxLookups {
		found := e.lookUp(ctx, avoid, patience)
		e.holders.Store(max(e.holders.Load(), int32(found.Copies)))
		// Among many holders the gateway is seldom named, yet it tends to have the most.
		if keeper, known := e.campus.Member.KeeperOf(e.item.Video.ID); known && round == MaxLookups-1 && found.More && !slices.Contains(avoid, keeper.ID) && !slices.Contains(found.Holders, keeper) {
			found.Holders = append(found.Holders, keeper)
		}
		for _, holder := range found.Holders {
			avoid = append(avoid, holder.ID)
			e.company.Store(true)
		}
		e.canvass(ctx, slices.DeleteFunc(found.Holders, func(h coordinator.Holder) bool { return e.campus.Peers.Skipped(h.ID) }), offset, patience)
		if e.offers.count(offset) > 0 || !found.More || time.Since(started) > patience {
			return
		}
	}
}

func (e *errand) lookUp(ctx context.Context, avoid []string, patience time.Duration) coordinator.Found {
	if scouted := e.scouted.Swap(nil); scouted != nil {
		return *scouted
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	found, _ := e.holdersOf(ctx, e.item.Video.ID, avoid) // no answer names nobody
	return found
}

// holdersOf counts this member among them if it keeps a spare. It is then fetched and audited like a peer's copy.
func (f *Fetcher) holdersOf(ctx context.Context, videoID string, avoid []string) (coordinator.Found, error) {
	found, err := f.campus.Member.Lookup(ctx, videoID, avoid)
	if self := f.campus.Member.Self(); f.campus.KeepsSpares && !slices.Contains(avoid, self.ID) {
		if _, held := f.store.Video(coordinator.SpareID(coordinator.KeyOf(videoID))); held {
			found.Holders = append(found.Holders, self)
		}
	}
	return found, err
}

// canvass asks holders all at once, so that a silent one delays nobody who has an alternative.
func (e *errand) canvass(ctx context.Context, holders []coordinator.Holder, offset int64, patience time.Duration) {
	answered := make(chan struct{}, len(holders))
	for _, holder := range holders {
		go func() {
			if offer, err := e.campus.Peers.Ask(holder, e.object.ID(), Span{Start: offset, End: e.item.Object.Length}, patience); err == nil {
				e.offers.add(holder, offer)
			}
			answered <- struct{}{}
		}()
	}
	var enough <-chan time.Time
	for range holders {
		select {
		case <-answered:
			if enough == nil && e.offers.count(offset) > 0 {
				enough = time.After(betterOfferWait)
			}
		case <-enough:
			return
		case <-ctx.Done():
			return
		}
	}
}
