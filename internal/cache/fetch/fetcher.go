package fetch

import (
	"context"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/cache/audit"
	"github.com/potluck-cache/potluck/internal/cache/choice"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/cache/holders"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/member"
)

// sliceSize is the grid that fills and claims are cut on. It bounds what a
// stream holds in memory when the disk refuses, and how far a fetch runs ahead of a player.
const sliceSize = 8 * cachestore.ChunkSize

// How long a measured rate stands. Measuring the origin again costs the uplink, and measuring a member does not.
const originRateLife, memberRateLife = 2 * time.Minute, 30 * time.Second

// Directory says who has what. A *coordinator.Member is one.
type Directory interface {
	Online() bool
	Self() coordinator.Holder
	Find(context.Context, coordinator.Query) (coordinator.Located, error)
	Lookup(ctx context.Context, videoID string, avoid []string) (coordinator.Found, error)
	// Claim returns the member to follow, or nil if the claim is granted.
	Claim(context.Context, coordinator.Claim) (*coordinator.Leader, error)
	// KeeperOf returns the gateway that would have a video's spare.
	KeeperOf(videoID string) (coordinator.Holder, bool)
}

// Peers asks other members. A *peer.Client is one.
type Peers interface {
	Ask(context.Context, peer.Question) (peer.Offer, error)
	AskLatest(ctx context.Context, holder member.Contact, q peer.LatestQuestion) (peer.Latest, error)
	Fetch(context.Context, peer.Transfer) error
	// Skipped is true of a member that has lately failed, and Shunned of one that must not be used at all.
	Skipped(id string) bool
	Shunned(id string) bool
}

// Campus is how a Fetcher reaches other members.
type Campus struct {
	Directory Directory
	Peers     Peers
	Promises  *peer.Promises
	Auditor   *audit.Auditor
	// Patience is how much later than from the origin a viewer may have bytes, for the sake of the uplink.
	Patience time.Duration

	// HasSpare is set on a gateway that keeps spares.
	HasSpare func(videoID string) bool
	// OnPart, if set, hears of each part of a shared video before it is stored. It must not block.
	OnPart func(videoID string, part coordinator.Part)
	// OnStored, if set, hears that a public, lasting object has grown. It must not block.
	OnStored func(videoID string, object cachestore.ObjectID, length int64)
}

// longPatience is for calls that no viewer waits on.
func (c *Campus) longPatience() time.Duration { return max(choice.MaxSilence, c.Patience) }

// Fetcher is safe for concurrent use.
type Fetcher struct {
	// Mismatches counts the times that held bytes differed from the origin's, with nobody blamed.
	Mismatches atomic.Int64
	// CheckedBytes is what audits and other comparisons have cost the uplink.
	CheckedBytes atomic.Int64

	store   *cachestore.Store
	campus  *Campus        // nil for a cache that stands alone
	auditor *audit.Auditor // likewise
	fills   *fillTable
	locks   lockTable
	// What has been measured of origins, by host, and of members, by id.
	origins, members *choice.Links
	sightings        holders.Sightings
	// verified holds the aliases under which a peer's bytes were the origin's, and contested the objects whose were not.
	verified  *lru.Map[alias, bool]
	contested *lru.Map[cachestore.ObjectID, bool]
}

// New returns a Fetcher. campus may be nil.
func New(store *cachestore.Store, campus *Campus) *Fetcher {
	f := &Fetcher{
		store: store, campus: campus, fills: newFillTable(), sightings: holders.NewSightings(),
		origins: choice.NewLinks(originRateLife), members: choice.NewLinks(memberRateLife),
		verified: lru.New[alias, bool](maxVerified), contested: lru.New[cachestore.ObjectID, bool](maxVerified),
	}
	if campus != nil {
		f.auditor = campus.Auditor
	}
	return f
}

// Store returns the store that the Fetcher fills.
func (f *Fetcher) Store() *cachestore.Store { return f.store }

// Close ends every fill, and waits until they have let go of the store.
func (f *Fetcher) Close() { f.fills.close() }

// Holds reports whether the disk has all of a span.
func (f *Fetcher) Holds(item Item, span Span) bool {
	held := f.held(item, span)
	return len(held) == 1 && held[0] == span
}

// HoldsAny reports whether the disk has any of an item.
func (f *Fetcher) HoldsAny(item Item) bool { return len(f.held(item, item.whole())) > 0 }

func (f *Fetcher) held(item Item, span Span) []Span {
	object, ok := f.store.Find(item.id())
	if !ok {
		return nil
	}
	defer object.Close()
	return chunks.Held(object, span)
}

// AuditDue reports whether held bytes should come from the origin all the same, to audit the peer that sent them.
// It is for an origin that cannot be asked for a span.
func (f *Fetcher) AuditDue(item Item, offset int64) bool { return f.auditor.Due(item.id(), offset) }

// Origins returns what has been measured of origins. A site handler that relays media by itself adds to it.
func (f *Fetcher) Origins() *choice.Links { return f.origins }

func (f *Fetcher) onCampus() bool { return f.campus != nil && f.campus.Directory.Online() }

// claimKey names one slice of a resource.
func claimKey(resource string, offset int64) member.Key {
	return member.Hash(strconv.FormatInt(offset/sliceSize, 10) + " " + resource)
}

func claimOn(resource string, span Span) coordinator.Claim {
	return coordinator.Claim{Key: claimKey(resource, span.Start), Start: span.Start, End: span.End}
}
