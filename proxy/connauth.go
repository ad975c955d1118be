package proxy

import (
	"context"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
)

// NTLM and Negotiate sign in a connection, not a request (RFC 4559 §6). Whoever is
// given that connection next is taken for the same person, so it never enters the shared pool.

// maxPinnedPools is how many hosts one viewer's connection may be signed in to.
const maxPinnedPools = 16

// pinnedPools holds the pools that belong to one viewer's connection, by scheme and host.
// Once that has closed nothing can reach them, and their idle timeout ends them.
type pinnedPools struct {
	mu    sync.Mutex
	pools map[string]*http.Transport
}

type pinnedPoolsKey struct{}

// ConnContext is for an http.Server that relays its requests through an Upstream. It lets a
// viewer's connection keep one to the origin for an NTLM or Negotiate sign-in. A Server has it already.
func ConnContext(ctx context.Context, _ net.Conn) context.Context {
	return context.WithValue(ctx, pinnedPoolsKey{}, &pinnedPools{})
}

// SignedIn reports whether a request goes over a connection that is signed in, or signing in, with NTLM or
// Negotiate. Its answer is one person's although it may carry no credentials, so a cache must take no part.
func SignedIn(r *http.Request) bool {
	own, _ := r.Context().Value(pinnedPoolsKey{}).(*pinnedPools)
	return namesConnectionAuth(r.Header["Authorization"]) || own.poolFor(r) != nil
}

// namesConnectionAuth reads credentials, or a list of challenges.
func namesConnectionAuth(lines []string) bool {
	for _, line := range lines {
		for item := range strings.SplitSeq(strings.ToLower(line), ",") {
			scheme, _, _ := strings.Cut(strings.TrimSpace(item), " ")
			if slices.Contains([]string{"ntlm", "negotiate", "kerberos"}, scheme) {
				return true
			}
		}
	}
	return false
}

func poolName(r *http.Request) string { return r.URL.Scheme + " " + strings.ToLower(targetOf(r.URL)) }

func (s *pinnedPools) poolFor(r *http.Request) *http.Transport {
	if s == nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.pools) == 0 {
		return nil
	}
	return s.pools[poolName(r)]
}

// keep returns the pool for the request's host, which is the one given unless there is one already. It returns nil if there is no room.
func (s *pinnedPools) keep(r *http.Request, pool *http.Transport) *http.Transport {
	if s == nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.pools == nil {
		s.pools = map[string]*http.Transport{}
	}
	if s.pools[poolName(r)] == nil && len(s.pools) < maxPinnedPools {
		s.pools[poolName(r)] = pool
	}
	return s.pools[poolName(r)]
}

// transportFor returns the shared pool, unless the request belongs to a sign-in.
func (u *Upstream) transportFor(r *http.Request) *http.Transport {
	own, _ := r.Context().Value(pinnedPoolsKey{}).(*pinnedPools)
	if pool := own.poolFor(r); pool != nil {
		return pool
	}
	if !namesConnectionAuth(r.Header["Authorization"]) {
		return u.transport
	}
	pool := u.newTransport()
	if r.ProtoMajor < 2 {
		pool.MaxConnsPerHost = 1 // each step waits for the connection of the step before
	}
	if kept := own.keep(r, pool); kept != nil {
		return kept
	}
	pool.DisableKeepAlives = true
	return pool
}
