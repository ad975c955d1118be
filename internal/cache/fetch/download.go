package fetch

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/audit"
	"github.com/potluck-cache/potluck/internal/cache/gate"
	"github.com/potluck-cache/potluck/internal/cache/holders"
	"github.com/potluck-cache/potluck/internal/cache/peer"
)

// download is one viewer's use of one item. A Reader shares it with the fills that it starts, which may outlive it.
type download struct {
	fetcher *Fetcher
	campus  *Campus
	item    Item
	request Request
	object  *cachestore.Object
	id      cachestore.ObjectID // the object's, for questions that outlive it
	audit   *audit.Audit
	users   atomic.Int32

	// These are set before any fill starts.
	prefetch     bool // no viewer waits for the bytes
	claimed      bool // the Lookup claimed the first slice
	originSample Sample
	inquiry      *inquiry // the Lookup's, if it made one

	offers holders.Offers
	// usedHolders and usedLeader: that part of the inquiry's answer has been used, so the directory must be asked again.
	usedHolders, usedLeader atomic.Bool
	soughtLaterParts        atomic.Bool
	// searching is held during a search, and guards nobodyHeld: when one last found no holder of the video.
	searching  chan struct{}
	nobodyHeld time.Time
	// asking is when a search's question to the directory was sent, until it is answered.
	asking atomic.Pointer[time.Time]
	// asksFirst: a holder lacked what the directory said that it had, so offers are no longer assumed.
	asksFirst atomic.Bool
	// missedHolder: one was busy or silent, and may be worth another try.
	missedHolder atomic.Bool
	// overtaken: the origin was asked for bytes that holders have.
	overtaken atomic.Bool
	// originRun is how many bytes in a row came from the origin.
	originRun atomic.Int64
	// copies is how many members have the video or are fetching it, as last heard.
	copies atomic.Int32
	// crowd: other members want the same bytes at the same time.
	crowd atomic.Bool
	// hasHolders: others have had the video, so the origin is asked for a little at a time.
	hasHolders atomic.Bool
	// avoidsPeers: a peer contradicted held bytes or the origin's, or the site handler has said so.
	avoidsPeers atomic.Bool

	// One fill at a time uses these, each after the one before has ended.
	stream  *originStream
	trials  int
	standby *originStream // the answer to the viewer's own request, while another stream is in use
}

// newDownload returns a download with one user, who must release it.
func (f *Fetcher) newDownload(item Item) *download {
	d := &download{fetcher: f, campus: f.campus, item: item, object: f.store.Object(item.Video, item.Object)}
	d.request, d.id, d.searching = item.request(), d.object.ID(), make(chan struct{}, 1)
	d.users.Store(1)
	contested, _ := f.contested.Get(d.object.ID())
	d.avoidsPeers.Store(contested)
	if item.Holder.ID != "" {
		d.addOffer(item.Holder, peer.Offer{Spans: []Span{item.whole()}}, false)
	}
	if f.auditor != nil {
		d.audit = f.auditor.Begin(d.auditTarget())
	}
	return d
}

func (d *download) auditTarget() audit.Target {
	target := audit.Target{
		Object: d.object, Length: d.item.Object.Length,
		NoSpotChecks: d.item.IgnoresRanges, AccuseOnly: d.item.AccuseOnly, PublicURL: d.item.PublicURL,
	}
	if d.item.Origin != nil {
		target.ReadOrigin = d.readOrigin
	}
	if d.item.Alias != "" {
		target.OnMismatch = d.noteMismatch
	}
	return target
}

func (d *download) release() {
	if d.users.Add(-1) == 0 {
		d.stream.close()
		d.standby.close()
		d.object.Close()
	}
}

func (d *download) usesCampus() bool {
	return d.fetcher.onCampus() && d.item.Shared() && !d.avoidsPeers.Load()
}

// hasSpareHolder reports whether the byte at offset is offered by more holders than the previous fill needs.
func (d *download) hasSpareHolder(offset int64) bool {
	return d.usesCampus() && !d.crowd.Load() && d.offered(offset) > 1
}

func (d *download) mayClaim() bool {
	return d.item.Holder.ID == "" && !(d.item.Discreet && d.object.Access() == cachestore.Private)
}

func (d *download) key(ctx context.Context) gate.Key {
	if d.item.Key == nil {
		return gate.Key{}
	}
	return d.item.Key(ctx)
}

func (d *download) noteCopies(copies int) { d.copies.Store(max(d.copies.Load(), int32(copies))) }

// put stores a chunk, and offers the video to the campus if it may be shared.
func (d *download) put(chunk cachestore.Chunk, data []byte) error {
	d.audit.Storing(chunk, data, int(d.copies.Load()))
	if d.campus != nil && d.campus.OnPart != nil {
		d.campus.OnPart(d.item.Video.ID, d.request.partAt(chunk.Start))
	}
	if err := d.object.Put(chunk, data); err != nil {
		return err
	}
	return d.fetcher.Offer(d.item, d.object)
}

// Offer tells the campus of an item's object, if it may be shared. Only a public one becomes a spare.
func (f *Fetcher) Offer(item Item, object *cachestore.Object) error {
	access := object.Access()
	if !item.Shared() || access == cachestore.Private {
		return nil
	}
	if f.onCampus() && f.campus.OnStored != nil && !item.ShortLived && access == cachestore.Public {
		f.campus.OnStored(item.Video.ID, object.ID(), item.Object.Length)
	}
	if object.Shared() {
		return nil
	}
	if err := f.store.SetShared(item.Video.ID, true); err != nil {
		return err
	}
	if !item.Shared() { // it was withdrawn just now
		return f.store.SetShared(item.Video.ID, false)
	}
	return nil
}
