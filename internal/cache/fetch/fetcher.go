// Package fetch is the miss path. A site handler says which object a request
// means and how to ask the origin for it. fetch finds the bytes: on disk, in a
// fill that is already running, at a peer, or at the origin. Reader.Read and
// fill.run tell the story.
package fetch

import (
	"context"
	"errors"
	"io"
	"strconv"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// Span is a run of an object's bytes.
type Span = byterange.Span

// stretchSize is the grid that fills and claims are cut on. It bounds what a
// stream holds in memory when the disk refuses, and how far a fetch runs ahead of a player.
const stretchSize = 8 * cachestore.ChunkSize

// Source says where bytes came from.
type Source int

// The sources. Pass is for bytes that were relayed and never stored.
const (
	Disk Source = iota
	Peer
	Origin
	Pass
	Sources = iota
)

func (s Source) String() string { return [...]string{"disk", "peer", "origin", "pass"}[s] }

// ErrUnavailable means that the campus lacks bytes of an item that has no Origin.
var ErrUnavailable = errors.New("not on campus")

// Stream is an answer from the origin: Body yields exactly the bytes of Span.
// Closing Body must interrupt a Read.
type Stream struct {
	Span
	Body io.ReadCloser
}

// Item is an object, and the means to get it.
type Item struct {
	Video  cachestore.Video
	Object cachestore.ObjectSpec
	// Resource names the object before its version is known, as given to Scout.
	Resource string
	// Alias, if set, says that a rule gives other URLs the same name, and tells this one from them. Bytes that differ
	// may then be another URL's and nobody's lie, so OnAliasMismatch hears of them and no member is blamed.
	Alias           string
	OnAliasMismatch func()
	// AccuseOnly says that honest members may have been sent other bytes, so a gateway convicts nobody over this item.
	AccuseOnly bool
	// PublicURL, if set, is where anyone can get the object. It has no query, but its path may hold a token that no rule names.
	PublicURL string
	// Shared reports whether the campus may be asked for the item and given it. The answer may change.
	Shared func() bool
	// Fleeting says that nobody will want the item for long, as with a live segment.
	Fleeting bool
	// Origin opens this very version at or before the start of span, as this viewer.
	// ctx governs only the wait for the answer. Nil keeps the fetch on campus.
	Origin func(ctx context.Context, span Span) (Stream, error)
}

// Campus is how a Fetcher reaches other members.
type Campus struct {
	Member   *coordinator.Member
	Peers    *peer.Client
	Promises *peer.Promises
	// Patience is how long a peer or a coordinator may keep a viewer waiting.
	Patience time.Duration

	// KeepsSpares is set on a gateway whose store may hold spare copies.
	KeepsSpares bool
	// OnStored, if set, hears that a shared, lasting object has grown. It must not block.
	OnStored func(videoID string, object cachestore.ObjectID, length int64)

	// OnLie hears of the first false chunk from each witness. It must not block.
	OnLie func(evidence peer.Evidence, publicURL string)
	// OnVerdict is set on a gateway, and hears how each trial ended. It must not block.
	OnVerdict func(evidence peer.Evidence, guilty bool)
	// NoAudits is for tests that count the origin's bytes exactly.
	NoAudits bool
}

// Fetcher is safe for concurrent use.
type Fetcher struct {
	Audits Audits

	store   *cachestore.Store
	campus  *Campus // nil for a cache that stands alone
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
	unseen  *lru.Map[cell, []unseen]
	docket  *lru.Map[cachestore.ObjectID, []peer.Evidence]
	// verified holds the aliases under which a peer's bytes were the origin's, and contested the objects whose were not.
	verified  *lru.Map[alias, bool]
	contested *lru.Map[cachestore.ObjectID, bool]

	mu         sync.Mutex
	fills      map[string][]*fill // by resource
	leads      map[coordinator.Key]*Lead
	inspecting int
}

// New returns a Fetcher. campus may be nil.
func New(store *cachestore.Store, campus *Campus) *Fetcher {
	ctx, stop := context.WithCancel(context.Background())
	return &Fetcher{
		store: store, campus: campus, ctx: ctx, stop: stop, fills: map[string][]*fill{}, leads: map[coordinator.Key]*Lead{},
		unseen: lru.New[cell, []unseen](maxUnseenCells), docket: lru.New[cachestore.ObjectID, []peer.Evidence](maxAccusedObjects),
		verified: lru.New[alias, bool](maxVerified), contested: lru.New[cachestore.ObjectID, bool](maxVerified),
	}
}

// Store returns the store that the Fetcher fills.
func (f *Fetcher) Store() *cachestore.Store { return f.store }

// Close ends every fill, and waits until they have let go of the store.
func (f *Fetcher) Close() {
	f.mu.Lock()
	f.stop()
	f.mu.Unlock()
	f.running.Wait()
}

func (f *Fetcher) onCampus() bool { return f.campus != nil && f.campus.Member.Online() }

// claimKey names one stretch of a resource.
func claimKey(resource string, offset int64) coordinator.Key {
	return coordinator.KeyOf(strconv.FormatInt(offset/stretchSize, 10) + " " + resource)
}
