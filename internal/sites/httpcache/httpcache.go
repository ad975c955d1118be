// Package httpcache is a shared HTTP cache (RFC 9111) for the hosts that an
// operator lists. It reads HLS and DASH manifests as they pass, so that a
// stream is one video, and gives media to the miss path to find on campus.
//
// exchange.run tells the story. The decisions are pure functions with a named
// Reason: admit and question.judge for storing, reuse.decide for reuse.
package httpcache

import (
	"context"
	"crypto/rand"
	"net/http"
	"strings"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/relay"
)

const (
	// maxErrands bounds the revalidations and prefetches that run with no viewer waiting.
	maxErrands    = 32
	maxRemembered = 10_000
)

// Handler answers requests for listed hosts. It is safe for concurrent use.
type Handler struct {
	fetcher *fetch.Fetcher
	viewers *relay.Relay
	listed  func(host string) bool
	// name is this cache's pseudonym in Via and CDN-Loop. It is new at each start, so that origins cannot follow a laptop by it.
	name  string
	rules ruleSet

	shelf   *shelf
	streams *streams
	flights *flights
	spooled *semaphore.Weighted
	// rangeless holds the hosts that answer a range with the whole file, so that they are probed with HEAD.
	rangeless *lru.Map[string, bool]
	outcomes  *lru.Map[string, Reason]     // by the digest of a resource
	links     *lru.Map[string, linkRecord] // by their form
	// privateVideos holds the ids of videos whose latest answer could not be shared, so that the campus hears no more of them.
	privateVideos *lru.Map[string, bool]

	ctx     context.Context
	stop    context.CancelFunc
	errands *semaphore.Weighted
	closed  sync.Once
}

// New returns a Handler with no host rules. listed says which hosts it is given.
func New(fetcher *fetch.Fetcher, viewers *relay.Relay, listed func(host string) bool) *Handler {
	h := &Handler{
		fetcher: fetcher, viewers: viewers, listed: listed, name: "potluck-" + strings.ToLower(rand.Text()[:8]),
		shelf: newShelf(fetcher.Store()), streams: newStreams(),
		flights:   &flights{byAudience: map[string]*flight{}, fruitless: lru.New[string, bool](maxUnshareable)},
		spooled:   semaphore.NewWeighted(maxSpooled),
		rangeless: lru.New[string, bool](maxRemembered),
		outcomes:  lru.New[string, Reason](maxRemembered), errands: semaphore.NewWeighted(maxErrands),
		links: lru.New[string, linkRecord](maxRemembered), privateVideos: lru.New[string, bool](maxRemembered),
	}
	h.rules.set(nil)
	h.ctx, h.stop = context.WithCancel(context.Background())
	return h
}

// SetRules replaces the host rules. For a host, the first list that names it counts.
func (h *Handler) SetRules(lists ...configs.HostRules) error {
	var all rules
	for _, written := range lists {
		compiled, err := compile(written)
		if err != nil {
			return err
		}
		all = append(all, compiled...)
	}
	h.rules.set(all)
	return nil
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h.newExchange(w, r, h.viewers).run()
}

// Close stops the work that no viewer waits for, and waits until it has let go of the store.
func (h *Handler) Close() {
	h.stop()
	h.closed.Do(func() { _ = h.errands.Acquire(context.Background(), maxErrands) }) // only its context can fail it
}

// inBackground runs an errand, and reports false if too many are running.
func (h *Handler) inBackground(errand func(context.Context)) bool {
	if !h.errands.TryAcquire(1) {
		return false
	}
	go func() {
		defer h.errands.Release(1)
		ctx, cancel := context.WithTimeout(h.ctx, errandTimeout)
		defer cancel()
		errand(ctx)
	}()
	return true
}
