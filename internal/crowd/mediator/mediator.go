// Package mediator is a client's part in a flash crowd: an http.RoundTripper that spreads requests for a
// Potluck origin over its surrogates. The player keeps the origin's URLs, and gets only bytes and
// headers that match the origin's signed metadata. Requests for other sites go through untouched.
package mediator

import (
	"errors"
	"log/slog"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

const (
	maxSites = 1024
	// maxBuffered bounds the memory of all the bodies that are being checked or read.
	maxBuffered = 2 * protocol.MaxSegmentBytes
	// probeBytes is the largest range that is taken for a probe of a file, and not a download.
	probeBytes = 1024
)

// Mediator is safe for concurrent use.
type Mediator struct {
	// Fetched counts the bytes taken from surrogates, and Retries the responses that were given up on.
	Fetched, Retries atomic.Int64

	next     http.RoundTripper
	identity member.Identity
	log      *slog.Logger
	sites    *lru.Map[string, *site] // by siteKey
	buffered *semaphore.Weighted
}

// New returns a Mediator in front of next, for the origins of identity's campus.
func New(next http.RoundTripper, identity member.Identity, log *slog.Logger) *Mediator {
	return &Mediator{
		next:     next,
		identity: identity,
		log:      log,
		sites:    lru.New[string, *site](maxSites),
		buffered: semaphore.NewWeighted(maxBuffered),
	}
}

// RoundTrip tries a few surrogates, and then the origin.
func (m *Mediator) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.Method != http.MethodGet || r.Body != nil && r.Body != http.NoBody {
		return m.next.RoundTrip(r)
	}
	s, _ := m.sites.Get(siteKey(r))
	if s == nil || !isSteerable(r) {
		return m.fromOrigin(r, s)
	}
	for _, server := range s.pickServers(time.Now()) {
		response, err := m.fromSurrogate(r, s, server)
		if err == nil || r.Context().Err() != nil {
			return response, err
		}
		if errors.Is(err, protocol.ErrNotShared) {
			break
		}
		m.Retries.Add(1)
		m.log.Debug("a surrogate failed", "surrogate", server, "cause", err)
		s.markFailed(server, err)
	}
	return m.fromOrigin(r, s)
}

// fromOrigin lets the origin redirect what the mediator cannot steer. s is nil for a site that is not known to be an origin.
func (m *Mediator) fromOrigin(r *http.Request, s *site) (*http.Response, error) {
	out := r
	if s != nil && (isSteerable(r) || isProbe(r)) {
		out = r.Clone(r.Context())
		out.Header.Set(protocol.MediatorHeader, "1")
	}
	response, err := m.next.RoundTrip(out)
	if err != nil {
		return nil, err
	}
	originID := response.Header.Get(protocol.OriginHeader)
	switch {
	case originID == "" && s != nil:
		m.sites.Delete(siteKey(r))
	case originID != "" && (s == nil || s.originID != originID):
		first := s == nil
		s = newSite(originID)
		m.sites.Set(siteKey(r), s)
		// The origin redirected because it did not know that a mediator was asking.
		if first && response.StatusCode == http.StatusFound && isSteerable(r) {
			response.Body.Close()
			return m.fromOrigin(r, s)
		}
	}
	if s != nil {
		s.updateList(m.identity, response.Header.Get(protocol.ServersHeader))
		response.Header.Del(protocol.ServersHeader)
	}
	return response, nil
}

func siteKey(r *http.Request) string { return r.URL.Scheme + "://" + r.URL.Host }

// isSteerable is false of a request that may carry a credential, which no volunteer
// is to see, and of one for part of a file, which cannot be verified.
func isSteerable(r *http.Request) bool {
	hasCredential := r.URL.RawQuery != "" || r.URL.User != nil || protocol.HasOtherCookie(r) || r.Header.Get("Authorization") != ""
	return !hasCredential && protocol.WantsWhole(r) && protocol.CleanPath(r.URL.Path) == r.URL.Path && r.Header.Get("Upgrade") == ""
}

func isProbe(r *http.Request) bool {
	ranges, ok := byterange.Parse(r.Header.Get("Range"))
	return ok && !protocol.WantsWhole(r) && byterange.Guess(ranges).Len() <= probeBytes
}
