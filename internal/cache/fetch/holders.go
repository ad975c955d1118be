package fetch

import (
	"context"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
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
func (d *download) chooseHolder(ctx context.Context, offset int64) (member.Contact, bool) {
	d.offers.searching.Lock()
	defer d.offers.searching.Unlock()
	if d.offers.count(offset) == 0 && time.Since(d.offers.lastEmptySearch) > searchPause {
		d.search(ctx, offset)
		if d.offers.count(offset) == 0 {
			d.offers.lastEmptySearch = time.Now()
		}
	}
	return d.offers.take(offset, d.campus.Directory.Self().Address)
}

// search asks the directory for holders, and the holders for what they have. The
// directory knows only videos, so the first few named may lack this part of this object.
func (d *download) search(ctx context.Context, offset int64) {
	timeout, started := d.timeout(), time.Now()
	avoid := d.offers.failures()
	for _, holder := range d.offers.declining(offset) {
		avoid = append(avoid, holder.ID)
	}
	for round := range MaxLookups {
		found := d.lookUp(ctx, avoid, timeout)
		d.noteCopies(found.Copies)
		if round == MaxLookups-1 && found.More {
			found.Holders = d.withGateway(found.Holders, avoid)
		}
		for _, holder := range found.Holders {
			avoid = append(avoid, holder.ID)
			d.hasHolders.Store(true)
		}
		d.queryPeers(ctx, d.campus.usable(found.Holders), offset, timeout)
		if d.offers.count(offset) > 0 || !found.More || time.Since(started) > timeout {
			return
		}
	}
}

// withGateway adds the one that keeps the video's spare. Among many holders it is seldom named, yet it tends to have the most.
func (d *download) withGateway(named []coordinator.Holder, avoid []string) []coordinator.Holder {
	gateway, known := d.campus.Directory.KeeperOf(d.item.Video.ID)
	if !known || slices.Contains(avoid, gateway.ID) || slices.Contains(named, gateway) {
		return named
	}
	return append(named, gateway)
}

func (d *download) lookUp(ctx context.Context, avoid []string, timeout time.Duration) coordinator.Found {
	if found := d.firstLookup.Swap(nil); found != nil {
		return *found
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	found, _ := d.campus.holdersOf(ctx, d.item.Video.ID, avoid) // no answer names nobody
	return found
}

// holdersOf counts this member among them if it keeps a spare, which is then fetched and audited like a peer's copy.
func (c *Campus) holdersOf(ctx context.Context, videoID string, avoid []string) (coordinator.Found, error) {
	found, err := c.Directory.Lookup(ctx, videoID, avoid)
	if c.HasSpare != nil && c.HasSpare(videoID) && !slices.Contains(avoid, c.Directory.Self().ID) {
		found.Holders = append(found.Holders, c.Directory.Self())
	}
	return found, err
}

// usable leaves out the holders that have lately failed.
func (c *Campus) usable(named []coordinator.Holder) (contacts []member.Contact) {
	for _, holder := range named {
		if !c.Peers.Skipped(holder.ID) {
			contacts = append(contacts, member.Contact(holder))
		}
	}
	return contacts
}

// queryPeers asks holders all at once, so that a silent one delays nobody who has an alternative.
func (d *download) queryPeers(ctx context.Context, contacts []member.Contact, offset int64, timeout time.Duration) {
	rest := Span{Start: offset, End: d.item.Object.Length}
	answered := make(chan struct{}, len(contacts))
	for _, holder := range contacts {
		go func() {
			if offer, err := d.campus.Peers.Ask(holder, d.object.ID(), rest, timeout); err == nil {
				d.offers.add(holder, offer)
			}
			answered <- struct{}{}
		}()
	}
	var enough <-chan time.Time
	for range contacts {
		select {
		case <-answered:
			if enough == nil && d.offers.count(offset) > 0 {
				enough = time.After(betterOfferWait)
			}
		case <-enough:
			return
		case <-ctx.Done():
			return
		}
	}
}
