package fetch

import "context"

// Holding is how much use a cache is to a viewer of one object.
type Holding int

// The holdings, from the least use to the most.
const (
	HoldsNothing Holding = iota
	HoldsOtherObjects
	HoldsObject
	Holdings = iota
)

// HoldsAny reports whether the disk has any of an item.
func (f *Fetcher) HoldsAny(item Item) bool {
	return len(f.held(item, Span{End: item.Object.Length})) > 0
}

// Survey asks the holders of an item's video whether they have any of the item.
func (f *Fetcher) Survey(ctx context.Context, item Item) (found Holding) {
	var asked []string
	for more, rounds := f.onCampus() && item.Shared(), 0; more && rounds < MaxLookups; rounds++ {
		named, _ := f.holdersOf(ctx, item.Video.ID, asked) // no answer names nobody
		more = named.More
		for _, holder := range named.Holders {
			asked = append(asked, holder.ID)
			if f.campus.Peers.Skipped(holder.ID) || ctx.Err() != nil {
				continue
			}
			offer, err := f.campus.Peers.Ask(holder, item.Object.ID(item.Video.ID), Span{End: item.Object.Length}, max(crowdPatience, f.campus.Patience))
			if len(offer.Spans) > 0 {
				return HoldsObject
			}
			if err == nil {
				found = HoldsOtherObjects
			}
		}
	}
	return found
}
