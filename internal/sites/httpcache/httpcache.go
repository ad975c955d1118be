// Package httpcache is a shared HTTP cache (RFC 9111) for the hosts that an
// operator lists. It reads HLS and DASH manifests as they pass, so that a
// stream is one video, and gives media to the miss path to find on campus.
//
// Start at transaction.run. The decisions are pure functions with a named reason:
// package policy says what is stored, and package rfc9111 when it is reused.
package httpcache

import (
	"context"
	"crypto/rand"
	"net/http"
	"strings"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/cache/choice"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/anonymous"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/entries"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/flights"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/hostrule"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/links"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/streams"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/unshared"
	"github.com/potluck-cache/potluck/internal/sites/relay"
)

const (
	// maxBackground bounds the revalidations and prefetches that run with no viewer waiting.
	maxBackground    = 32
	maxRemembered    = 10_000
	maxUnsharedHosts = 10
	// maxSpooled bounds the bodies that are being buffered, all together.
	maxSpooled = 48 << 20
)

// Handler answers requests for listed hosts. It is safe for concurrent use.
type Handler struct {
	fetcher *fetch.Fetcher
	viewers *relay.Relay
	listed  func(host string) bool
	// name is this cache's pseudonym in Via and CDN-Loop. It is new at each start, so that origins cannot follow a laptop by it.
	name    string
	ruleSet hostrule.Set

	entries *entries.Store
	streams *streams.Index
	buffers choice.Buffers
	flights flights.Table
	// hitForPass holds the requests whose last answer suited no other, so that nobody queues for the next.
	hitForPass *lru.Map[string, bool]
	spooled    *semaphore.Weighted
	// rangeless holds the hosts that answer a range with the whole file, so that they are probed with HEAD.
	rangeless   *lru.Map[string, bool]
	lastReasons *lru.Map[string, policy.Reason] // by the digest of a resource
	links       links.Memory
	// privateVideos holds the ids of videos whose latest answer could not be shared, so that the campus hears no more of them.
	privateVideos *lru.Map[string, bool]
	// formerStreams says, by both of a stream's ids, whether it is held under the one of earlier releases.
	formerStreams *lru.Map[string, func() bool]
	sniffed       *lru.Map[string, string] // extensions, by the digest of a resource
	checks        *anonymous.Memory
	// owners holds who is about to fill each object that may yet prove public.
	owners   *lru.Map[cachestore.ObjectID, firstOwner]
	grants   *lru.Map[string, grant]
	unshared *unshared.Log

	ctx        context.Context
	stop       context.CancelFunc
	background *semaphore.Weighted
	closed     sync.Once
}

// New returns a Handler with no host rules. listed says which hosts it is given.
func New(fetcher *fetch.Fetcher, viewers *relay.Relay, listed func(host string) bool) *Handler {
	h := &Handler{
		fetcher:       fetcher,
		viewers:       viewers,
		listed:        listed,
		name:          "potluck-" + strings.ToLower(rand.Text()[:8]),
		entries:       entries.NewStore(fetcher.Store()),
		streams:       streams.NewIndex(),
		buffers:       choice.NewBuffers(),
		hitForPass:    lru.New[string, bool](maxHitForPass),
		spooled:       semaphore.NewWeighted(maxSpooled),
		rangeless:     lru.New[string, bool](maxRemembered),
		lastReasons:   lru.New[string, policy.Reason](maxRemembered),
		links:         links.NewMemory(),
		privateVideos: lru.New[string, bool](maxRemembered),
		formerStreams: lru.New[string, func() bool](maxRemembered),
		sniffed:       lru.New[string, string](maxRemembered),
		checks:        anonymous.NewMemory(),
		owners:        lru.New[cachestore.ObjectID, firstOwner](maxRemembered),
		grants:        lru.New[string, grant](maxGrants),
		unshared:      unshared.NewLog(),
		background:    semaphore.NewWeighted(maxBackground),
	}
	h.ctx, h.stop = context.WithCancel(context.Background())
	return h
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h.newTransaction(w, r, h.viewers).run()
}

// Close stops the work that no viewer waits for, and waits until it has let go of the store.
func (h *Handler) Close() {
	h.stop()
	h.closed.Do(func() { _ = h.background.Acquire(context.Background(), maxBackground) }) // only its context can fail it
}

// SetRules replaces the host rules. For a host, the first list that names it counts.
func (h *Handler) SetRules(lists ...configs.HostRules) error { return h.ruleSet.Replace(lists...) }

// SuspendedRules returns the hosts whose rules have given one name to different bytes.
func (h *Handler) SuspendedRules() []string { return h.ruleSet.SuspendedHosts() }

// Unshared returns the hosts with the most media that was not shared since the start, with the reason and the fix.
func (h *Handler) Unshared() []unshared.Host { return h.unshared.Hosts(maxUnsharedHosts) }
