package fetch

import (
	"context"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/peer"
)

// Holding is how much use a cache is to a viewer of one object.
type Holding int

// The holdings, from the least use to the most.
const (
	HoldsNothing Holding = iota
	HoldsOtherObjects
	HoldsObject
	Holdings = iota
)

// Survey asks the holders of an item's video whether they have any of the item.
func (f *Fetcher) Survey(ctx context.Context, item Item) (found Holding) {
	if !f.onCampus() || !item.Shared() {
		return HoldsNothing
	}
	var asked []string
	for range MaxLookups {
		named, _ := f.campus.Directory.Lookup(ctx, item.Video.ID, asked) // no answer names nobody
		if len(asked) == 0 && f.campus.hasSpare(item.Video.ID) {
			named.Holders = append(named.Holders, f.campus.Directory.Self())
		}
		for _, holder := range named.Holders {
			asked = append(asked, holder.ID)
		}
		for _, holder := range f.campus.usable(named.Holders) {
			if ctx.Err() != nil {
				return found
			}
			question := peer.Question{To: holder, Object: item.id(), Span: item.whole(), Patience: f.campus.longPatience()}
			offer, err := f.campus.Peers.Ask(ctx, question)
			if len(offer.Spans) > 0 {
				return HoldsObject
			}
			if err == nil {
				found = HoldsOtherObjects
			}
		}
		if !named.More {
			break
		}
	}
	return found
}

// IsHeld reports whether this machine or any member has some of a video.
func (f *Fetcher) IsHeld(ctx context.Context, videoID string) bool {
	if _, held := f.store.Video(videoID); held || !f.onCampus() {
		return held
	}
	ctx, cancel := context.WithTimeout(ctx, f.campus.Patience)
	defer cancel()
	return len(f.campus.find(ctx, coordinator.Query{VideoID: videoID}).Holders) > 0
}
