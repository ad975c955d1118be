package mediator

import (
	"cmp"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/crowd/protocol"
	"github.com/potluck-cache/potluck/internal/member"
)

const (
	// listTTL is several times the interval at which an origin signs a new list.
	listTTL = time.Minute
	// maxTries surrogates are tried before the origin.
	maxTries = 2
	// A server that failed is skipped for failureBackoff, and one that sent wrong bytes for much longer.
	failureBackoff    = 10 * time.Second
	corruptionBackoff = time.Hour
)

// site is what a mediator knows of one origin and its servers.
type site struct {
	originID string // as the host itself gave it

	mu        sync.Mutex
	list      protocol.ServerList
	signed    string
	received  time.Time
	skipUntil map[string]time.Time // by URL
}

func newSite(originID string) *site {
	return &site{originID: originID, skipUntil: map[string]time.Time{}}
}

// updateList takes a list only if the site's origin signed it, and it is newer than the last.
func (s *site) updateList(identity member.Identity, signed string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if signed == "" || signed == s.signed {
		return
	}
	list, err := protocol.VerifyServers(identity, signed, s.originID)
	if err != nil || !list.Issued.After(s.list.Issued) {
		return
	}
	s.list = list
	s.signed = signed
	s.received = time.Now()
}

// pickServers shuffles the servers, weighted by their shares, and returns the surrogates that come before the origin.
func (s *site) pickServers(now time.Time) (urls []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if now.Sub(s.received) > listTTL {
		return nil
	}
	draws := map[string]float64{}
	for _, server := range s.list.Servers {
		if server.Share > 0 && now.After(s.skipUntil[server.URL]) {
			urls = append(urls, server.URL)
			draws[server.URL] = rand.ExpFloat64() / float64(server.Share)
		}
	}
	slices.SortFunc(urls, func(a, b string) int { return cmp.Compare(draws[a], draws[b]) })
	if origin := slices.Index(urls, ""); origin >= 0 {
		urls = urls[:origin]
	}
	return urls[:min(len(urls), maxTries)]
}

func (s *site) markFailed(server string, cause error) {
	backoff := failureBackoff
	if errors.Is(cause, protocol.ErrCorrupt) {
		backoff = corruptionBackoff
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	maps.DeleteFunc(s.skipUntil, func(_ string, until time.Time) bool { return now.After(until) })
	s.skipUntil[server] = now.Add(backoff)
}

// originTime is the origin's clock, or a little behind it.
func (s *site) originTime() time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.list.Issued.Add(time.Since(s.received))
}
