package flashcrowd

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

const (
	maxSites = 1024
	// listLife outlasts several repeats of the orders that carry a list.
	listLife = time.Minute
	// mediatorTries surrogates are tried before the origin, and each may be silent for mediatorPatience.
	mediatorTries    = 2
	mediatorPatience = 2 * time.Second
	// A server that failed is skipped for skipTime, and one that lied for much longer.
	skipTime     = 10 * time.Second
	liarSkipTime = time.Hour
	// maxHeldBack bounds the memory of all the answers that are being checked or read.
	maxHeldBack = 2 * maxSegmentBytes
	// probeBytes is the largest range that is only a question about a file.
	probeBytes = 1024
	// sealGrace allows for a seal that a surrogate could not renew at once.
	sealGrace = 5 * time.Second
)

// serverList is what an origin signs for mediators. A server with no URL is the origin.
type serverList struct {
	Issued  time.Time      `json:"issued"`
	Servers []listedServer `json:"servers"`
}

type listedServer struct {
	URL   string `json:"url,omitempty"`
	Share int    `json:"share"`
}

// serverList returns "" unless mediators are to be steered.
func (o *Origin) serverList(s *shape) string {
	if o.Campus == nil || !o.steers(ByMediator) {
		return ""
	}
	list := serverList{Issued: s.issued, Servers: []listedServer{{Share: s.shares[len(s.members)]}}}
	for i, r := range s.members {
		if o.reachableByName(r.member) {
			list.Servers = append(list.Servers, listedServer{r.URL, s.shares[i]})
		}
	}
	return sign(o.Campus.Identity, serversKind, list)
}

// Mediator is a transport that spreads requests for a Potluck origin over its
// surrogates. The player keeps the origin's URLs, and gets only bytes that the
// origin sealed, with headers from the seal. Other sites' requests go through untouched.
type Mediator struct {
	// Fetched counts the bytes taken from surrogates, and Retries the answers that were given up on.
	Fetched, Retries atomic.Int64

	next     http.RoundTripper
	identity *coordinator.Identity
	log      *slog.Logger
	sites    *lru.Map[string, *site]
	heldBack *semaphore.Weighted
}

// site is what a mediator knows of one origin.
type site struct {
	origin string // its id, as the host itself gave it

	mu      sync.Mutex
	list    serverList
	signed  string
	heard   time.Time
	skipped map[string]time.Time // until
}

// NewMediator returns a Mediator in front of next, for the origins of identity's campus.
func NewMediator(next http.RoundTripper, identity *coordinator.Identity, log *slog.Logger) *Mediator {
	return &Mediator{next: next, identity: identity, log: log, sites: lru.New[string, *site](maxSites), heldBack: semaphore.NewWeighted(maxHeldBack)}
}

// RoundTrip tries a few surrogates, and then the origin.
func (m *Mediator) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.Method != http.MethodGet || r.Body != nil && r.Body != http.NoBody {
		return m.next.RoundTrip(r)
	}
	key := r.URL.Scheme + "://" + r.URL.Host
	s, _ := m.sites.Get(key)
	if s != nil && isForEveryone(r) {
		for _, server := range s.choose(time.Now()) {
			response, err := m.askSurrogate(r, s, server)
			if err == nil || r.Context().Err() != nil {
				return response, err
			} else if errors.Is(err, errNotShared) {
				break
			}
			m.Retries.Add(1)
			m.log.Debug("a surrogate failed", "surrogate", server, "cause", err)
			s.skip(server, err)
		}
	}
	return m.askOrigin(r, key, s)
}

// isForEveryone is false of a request that may carry a credential, which no volunteer is to see, and of a part of a file, which cannot be checked.
func isForEveryone(r *http.Request) bool {
	return wantsWhole(r) && r.URL.RawQuery == "" && r.URL.User == nil && cleanPath(r.URL.Path) == r.URL.Path && !hasForeignCookie(r) &&
		r.Header.Get("Authorization")+r.Header.Get("Upgrade") == ""
}

func isProbe(r *http.Request) bool {
	ranges, ok := byterange.Parse(r.Header.Get("Range"))
	return ok && !wantsWhole(r) && byterange.Guess(ranges).Len() <= probeBytes
}

// askOrigin leaves it to the origin to redirect what the mediator cannot steer.
func (m *Mediator) askOrigin(r *http.Request, key string, s *site) (*http.Response, error) {
	out := r
	if s != nil && (isForEveryone(r) || isProbe(r)) {
		out = r.Clone(r.Context())
		out.Header.Set(mediatorHeader, "1")
	}
	response, err := m.next.RoundTrip(out)
	if err != nil {
		return nil, err
	}
	switch origin := response.Header.Get(originHeader); {
	case origin == "" && s != nil:
		m.sites.Delete(key)
	case origin != "" && (s == nil || s.origin != origin):
		first := s == nil
		s = &site{origin: origin, skipped: map[string]time.Time{}}
		m.sites.Set(key, s)
		if first && response.StatusCode == http.StatusFound && isForEveryone(r) {
			response.Body.Close()
			return m.askOrigin(r, key, s)
		}
	}
	if s != nil {
		s.adopt(m.identity, response.Header.Get(serversHeader))
		response.Header.Del(serversHeader)
	}
	return response, nil
}

// adopt takes a list only if the site's origin signed it, and it is newer than the last.
func (s *site) adopt(identity *coordinator.Identity, signed string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if signed == "" || signed == s.signed {
		return
	}
	if list, err := verify[serverList](identity, serversKind, signed, s.origin); err == nil && list.Issued.After(s.list.Issued) {
		s.list, s.signed, s.heard = list, signed, time.Now()
	}
}

// choose draws servers by their shares, and stops at the origin.
func (s *site) choose(now time.Time) (urls []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if now.Sub(s.heard) > listLife {
		return nil
	}
	draws := map[string]float64{}
	for _, server := range s.list.Servers {
		if server.Share > 0 && now.After(s.skipped[server.URL]) {
			urls = append(urls, server.URL)
			draws[server.URL] = rand.ExpFloat64() / float64(server.Share)
		}
	}
	slices.SortFunc(urls, func(a, b string) int { return cmp.Compare(draws[a], draws[b]) })
	if own := slices.Index(urls, ""); own >= 0 {
		urls = urls[:own]
	}
	return urls[:min(len(urls), mediatorTries)]
}

func (s *site) skip(server string, why error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	for server, until := range s.skipped {
		if now.After(until) {
			delete(s.skipped, server)
		}
	}
	s.skipped[server] = now.Add(skipTime)
	if errors.Is(why, errCorrupt) {
		s.skipped[server] = now.Add(liarSkipTime)
	}
}

// originTime is the origin's clock, or a little behind it.
func (s *site) originTime() time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.list.Issued.Add(time.Since(s.heard))
}

// askSurrogate sends none of the viewer's headers, and reads the whole answer before the viewer sees any.
func (m *Mediator) askSurrogate(r *http.Request, s *site, server string) (*http.Response, error) {
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	silence := time.AfterFunc(mediatorPatience, cancel)
	defer silence.Stop()
	out, err := http.NewRequestWithContext(ctx, http.MethodGet, link(server+ownFolder+s.origin, r.URL.Path, ""), nil)
	if err != nil {
		return nil, err
	}
	out.Header.Set(mediatorHeader, "1")
	response, err := m.next.RoundTrip(out)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	how, err := m.readSeal(r.URL.Path, s, response)
	if err != nil {
		return nil, err
	}
	if how.Size > maxSegmentBytes || !m.heldBack.TryAcquire(how.Size) {
		return nil, errNotShared
	}
	release := sync.OnceFunc(func() { m.heldBack.Release(how.Size) })
	// A server that only dribbles is no better than a silent one.
	defer time.AfterFunc(mediatorPatience+cmp.Or(2*how.plays, timeFor(how.Size, slowestFetch)), cancel).Stop()
	body := make([]byte, how.Size)
	for rest := body; len(rest) > 0 && err == nil; rest = rest[min(len(rest), sliceBytes):] {
		silence.Reset(mediatorPatience)
		_, err = io.ReadFull(response.Body, rest[:min(len(rest), sliceBytes)])
	}
	if err == nil && digestOf(body) != how.Digest {
		err = errCorrupt
	}
	if err != nil {
		release()
		return nil, err
	}
	m.Fetched.Add(how.Size)
	return how.response(r, &heldBody{ctx: r.Context(), body: bytes.NewReader(body), pace: how.pace, began: time.Now(), release: release}), nil
}

// readSeal returns what the origin says that a surrogate's answer must hold.
func (m *Mediator) readSeal(path string, s *site, response *http.Response) (how serving, err error) {
	if strings.HasSuffix(response.Header.Get("Location"), tokenName+"="+markHere) {
		return how, errNotShared
	} else if response.StatusCode != http.StatusOK {
		return how, fmt.Errorf("it answered %d", response.StatusCode)
	}
	s.adopt(m.identity, response.Header.Get(serversHeader))
	sealed, err := verify[seal](m.identity, sealKind, response.Header.Get(sealHeader), s.origin)
	if err != nil || sealed.Path != path {
		return how, errors.Join(errCorrupt, err)
	}
	if s.originTime().Sub(sealed.Issued) > sealed.Life+sealGrace {
		return how, errors.New("its seal has expired")
	}
	how = serving{content: sealed.content, plays: sealed.Plays}
	if response.Header.Get(qualityHeader) != "" && sealed.StandIn != nil {
		how.content, how.standsIn = *sealed.StandIn, true
	}
	if response.Header.Get(paceHeader) == "true" {
		how.pace = sealed.Pace
	}
	return how, nil
}

// response is what the origin would have answered.
func (how serving) response(r *http.Request, body io.ReadCloser) *http.Response {
	response := &http.Response{
		Status: "200 OK", StatusCode: http.StatusOK, Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, Request: r, ContentLength: how.Size,
		Header: http.Header{"Date": {time.Now().UTC().Format(http.TimeFormat)}, "Content-Length": {strconv.FormatInt(how.Size, 10)}},
		Body:   body,
	}
	how.describe(response.Header)
	if !isActive(how.Type) {
		allowAnyPage(response.Header, r)
	}
	return response
}

// heldBody gives up checked bytes at a rate, or at once if that is zero.
type heldBody struct {
	ctx     context.Context
	body    *bytes.Reader
	pace    float64
	began   time.Time
	release func()
}

func (p *heldBody) Close() error {
	p.release()
	return nil
}

func (p *heldBody) Read(into []byte) (int, error) {
	if p.pace == 0 {
		return p.body.Read(into)
	}
	n, err := p.body.Read(into[:min(len(into), paceSlice(p.pace))])
	if !wait.For(p.ctx, time.Until(p.began.Add(timeFor(p.body.Size()-int64(p.body.Len()), p.pace)))) {
		return n, p.ctx.Err()
	}
	return n, err
}
