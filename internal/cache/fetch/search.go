package fetch

import (
	"context"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/cache/holders"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/member"
)

const (
	// MaxLookups bounds one search.
	MaxLookups = 3
	// betterOfferWait is how long a usable offer waits for a nearer or less busy one.
	betterOfferWait = 3 * time.Millisecond
	// searchPause spares the parent a look-up for each slice of a video that nobody holds.
	searchPause = time.Second
)

// chooseHolder returns the best member that has the byte at offset, and searches if none is known.
// Holders are waited for as long as patience says.
func (d *download) chooseHolder(ctx context.Context, offset int64, patience func() time.Duration) (holders.Offer, bool) {
	if d.offered(offset) == 0 {
		d.search(ctx, offset, patience)
	}
	return d.offers.Take(offset, d.campus.Directory.Self().Address)
}

// offered returns how many holders have the byte at offset, by their own word or the directory's.
func (d *download) offered(offset int64) int {
	if !d.asksFirst.Load() { // a holder that was slower to answer its greeting counts too
		d.assumeOffers(offset)
	}
	return d.offers.Count(offset)
}

// assumeOffers takes the directory's word, which saves a round trip to each holder.
// It may not have heard yet how far a holder has come, so each is taken to have all the rest.
func (d *download) assumeOffers(offset int64) {
	for _, seen := range d.fetcher.sighted(d.request, offset) {
		if !d.offers.Knows(seen.ID, offset) {
			seen.Offer.Spans = []Span{{Start: offset, End: d.item.Object.Length}}
			d.noteCopies(seen.Copies)
			d.addOffer(seen.Contact, seen.Offer, true)
		}
	}
}

func (d *download) addOffer(holder member.Contact, made peer.Offer, assumed bool) {
	if made.OtherKey && d.item.Alias != "" {
		d.item.OnAliasMismatch()
	}
	d.hasHolders.Store(true)
	d.offers.Add(&holders.Offer{Contact: holder, Offer: made, Assumed: assumed, Expected: d.fetcher.expectedRate(holder.ID, made)})
}

// search asks the directory for holders, and the holders for what they have. One search serves all of the download's fills.
// It may take a few rounds, since the directory does not know the parts of every member, nor the version.
func (d *download) search(ctx context.Context, offset int64, patience func() time.Duration) {
	select {
	case d.searching <- struct{}{}:
		defer func() { <-d.searching }()
	case <-ctx.Done():
		return
	}
	if d.offered(offset) > 0 || time.Since(d.nobodyHeld) < searchPause {
		return
	}
	started, avoid := time.Now(), d.offers.Failures()
	for _, holder := range d.offers.Declining(offset) {
		avoid = append(avoid, holder.ID)
	}
	for round := range MaxLookups {
		found, greetings := d.find(ctx, offset, avoid)
		if len(found.Holders) == 0 && found.VideoHeld && d.wantsLaterParts() {
			found = d.askDirectory(coordinator.Query{VideoID: d.item.Video.ID, Avoid: avoid})
		}
		d.noteCopies(found.Copies)
		if round == MaxLookups-1 && found.More {
			found.Holders = d.withGateway(found.Holders, avoid)
		}
		for _, holder := range found.Holders {
			avoid = append(avoid, holder.ID)
			d.hasHolders.Store(true)
		}
		d.queryHolders(ctx, found, greetings, offset, patience())
		if d.offered(offset) > 0 || ctx.Err() != nil {
			return
		}
		if round == 0 && len(found.Holders) == 0 && !found.VideoHeld {
			d.nobodyHeld = time.Now()
		}
		if !found.More || len(found.Holders) == 0 || time.Since(started) > patience() {
			break
		}
	}
	if len(avoid) > 0 {
		d.fetcher.sightings.NoteLacking(d.request.rendition(), true)
	}
}

// wantsLaterParts is true once for a long read of a file, so that the origin is not asked for what members have further on.
func (d *download) wantsLaterParts() bool {
	return d.item.Segment == nil && d.item.Need.Duration == 0 && !d.crowd.Load() && !d.soughtLaterParts.Swap(true)
}

// withGateway adds the one that keeps the video's spare. Among many holders it is seldom named, yet it tends to have the most.
func (d *download) withGateway(named []coordinator.Holder, avoid []string) []coordinator.Holder {
	gateway, known := d.campus.Directory.KeeperOf(d.item.Video.ID)
	isGateway := func(h coordinator.Holder) bool { return h.ID == gateway.ID }
	if !known || slices.Contains(avoid, gateway.ID) || slices.ContainsFunc(named, isGateway) {
		return named
	}
	return append(named, gateway)
}

// find uses the answer to the Lookup once, if that was about the same bytes.
func (d *download) find(ctx context.Context, offset int64, avoid []string) (coordinator.Located, map[string]*holders.Greeting) {
	if q := d.inquiry; q != nil && q.offset == offset && !d.usedHolders.Swap(true) && wait.Until(ctx, q.answered) {
		return q.found, q.greetings
	}
	return d.askDirectory(coordinator.Query{VideoID: d.item.Video.ID, Part: d.request.partAt(offset), Avoid: avoid}), nil
}

// askDirectory outlasts the fill that asks, or a parent that hangs would never be found out.
func (d *download) askDirectory(query coordinator.Query) coordinator.Located {
	d.asking.Store(new(time.Now()))
	defer d.asking.Store(nil)
	return d.campus.find(d.fetcher.fills.ctx, query)
}

// directoryIsSilent reports whether an earlier question is overdue, so that the next slice need not wait for another.
func (d *download) directoryIsSilent(offset int64) bool {
	since := d.asking.Load()
	if q := d.inquiry; q != nil && q.offset != offset && !wait.Closed(q.answered) {
		since = &q.started
	}
	return since != nil && time.Since(*since) > d.campus.Patience*3/4
}

// queryHolders asks them all at once, so that a silent one delays nobody who has an alternative. Late offers still count.
func (d *download) queryHolders(
	ctx context.Context, found coordinator.Located, greetings map[string]*holders.Greeting, offset int64, patience time.Duration,
) {
	asked := 0
	answered := make(chan struct{}, len(found.Holders))
	for _, holder := range found.Holders {
		greeted := greetings[holder.ID]
		if d.campus.Peers.Shunned(holder.ID) {
			continue
		}
		if d.campus.Peers.Skipped(holder.ID) && !greeted.Pending() {
			d.missedHolder.Store(true)
			continue
		}
		if isUnreachable(member.Contact(holder)) {
			go d.queryHolder(member.Contact(holder), found, greeted, offset, patience)
			continue
		}
		asked++
		go func() {
			d.queryHolder(member.Contact(holder), found, greeted, offset, patience)
			answered <- struct{}{}
		}()
	}
	enough := time.NewTimer(patience)
	defer enough.Stop()
	for hasOffer := false; asked > 0; asked-- {
		select {
		case <-answered:
			if !hasOffer && d.offers.Count(offset) > 0 {
				hasOffer = true
				enough.Reset(betterOfferWait)
			}
		case <-enough.C:
			return
		case <-ctx.Done():
			return
		}
	}
}

func (d *download) queryHolder(
	holder member.Contact, found coordinator.Located, greeted *holders.Greeting, offset int64, patience time.Duration,
) {
	ctx := d.fetcher.fills.ctx
	if greeted != nil {
		if !greeted.Await(ctx) {
			return
		}
		if _, known := found.Through[holder.ID]; known && !d.asksFirst.Load() {
			d.assumeOffers(offset)
			return
		}
	}
	rest := Span{Start: offset, End: d.item.Object.Length}
	made, err := d.campus.Peers.Ask(ctx, peer.Question{To: holder, Object: d.id, Span: rest, Key: d.key(ctx), Patience: patience})
	if err != nil {
		return
	}
	d.addOffer(holder, made, false)
	if len(made.Spans) > 0 {
		d.fetcher.sightings.Add(d.request.rendition(), d.request.partAt(offset).Position, holder, found, made)
		d.fetcher.sightings.NoteLacking(d.request.rendition(), false)
	}
}

// sighted returns the members that lately had the part with the byte at offset, and have not failed since.
func (f *Fetcher) sighted(r Request, offset int64) []holders.Sighting {
	seen := f.sightings.At(r.rendition(), r.partAt(offset).Position)
	return slices.DeleteFunc(seen, func(s holders.Sighting) bool { return f.campus.Peers.Skipped(s.ID) })
}

// expectedRate returns what a member is known to manage, by its last transfer and its upload limit, or zero.
func (f *Fetcher) expectedRate(id string, offer peer.Offer) float64 {
	measured, limit := f.members.Get(id).Rate, float64(max(offer.Rate, 0))
	if measured == 0 || limit == 0 {
		return max(measured, limit)
	}
	return min(measured, limit)
}
