package rfc9111

import (
	"net/http"
	"slices"
	"strings"
	"time"
)

const (
	// A response that states no lifetime gets a tenth of the time since it last changed, up to a day (§4.2.2).
	heuristicShare = 10
	maxHeuristic   = 24 * time.Hour
)

// Hints is what a cache knows of a response beyond its fields.
type Hints struct {
	// DefaultLifetime, if set, is for a response that states none. NoHeuristic forbids a guess from its Last-Modified.
	DefaultLifetime time.Duration
	NoHeuristic     bool
	// Live marks a body that changes every Refresh, whatever its fields say. It is reused for half of that, and never when stale.
	Live    bool
	Refresh time.Duration
}

// Reuse decides whether a stored response may answer a request.
type Reuse struct {
	Hints
	// Arrived is when the request came, which is before Now if it has waited.
	Arrived, Now time.Time

	stored  Response
	request http.Header
	// said and asked are the directives of the response and of the request, and dated is when the response was made.
	said, asked Directives
	dated       time.Time
}

// NewReuse parses the fields once, for a request that arrives now.
func NewReuse(stored Response, request http.Header, now time.Time) Reuse {
	return Reuse{
		Arrived: now, Now: now, stored: stored, request: request,
		said: CacheControl(stored.Header), asked: CacheControl(request), dated: stored.date(),
	}
}

// Decide reports whether the response may be used without asking the origin, and why (§4).
func (u Reuse) Decide() (bool, Reason) {
	said, asked := u.said, u.asked
	lifetime, stated := u.Lifetime()
	overdue := u.Age() - lifetime
	cameWhileWaiting := u.stored.Received.After(u.Arrived) && !u.stored.Received.After(u.Now)
	switch {
	case said.Has("no-cache"):
		return false, NoCache
	case u.wantsNewer():
		return false, Reload
	case cameWhileWaiting && (!stated || lifetime > u.stored.statedAge()):
		return true, Collapsed
	case u.Live && u.resident() >= u.Refresh/2:
		return false, Live
	case overdue < 0:
		return true, Fresh
	case !u.mayGoStale():
		return false, Stale
	case asked.Has("max-stale") && (asked["max-stale"] == "" || overdue <= asked.seconds("max-stale")):
		return true, MaxStale
	case overdue < said.seconds("stale-while-revalidate") && !asked.Has("max-age"):
		return true, StaleWhileRevalidate
	}
	return false, Stale
}

// StaleReason returns why the response may stand in for an origin that failed, or "" (§4.2.4, RFC 5861 §4).
func (u Reuse) StaleReason(unreachable bool) Reason {
	said, asked := u.said, u.asked
	lifetime, _ := u.Lifetime()
	switch {
	case !u.mayGoStale() || u.wantsNewer():
		return ""
	case said.Has("stale-if-error") || asked.Has("stale-if-error"):
		if u.Age()-lifetime < max(said.seconds("stale-if-error"), asked.seconds("stale-if-error")) {
			return StaleIfError
		}
	case unreachable && lifetime > 0:
		return Disconnected
	}
	return ""
}

func (u Reuse) mayGoStale() bool {
	return !u.Live && !u.said.Has("no-cache", "must-revalidate", "proxy-revalidate", "s-maxage")
}

// wantsNewer applies the request's directives (§5.2.1).
func (u Reuse) wantsNewer() bool {
	if !HasField(u.request, "Cache-Control") {
		return slices.ContainsFunc(List(u.request, "Pragma"), func(item string) bool { return strings.EqualFold(item, "no-cache") })
	}
	asked := u.asked
	return asked.Has("no-cache") ||
		asked.Has("max-age") && u.Age() >= asked.seconds("max-age") ||
		asked.Has("min-fresh") && u.TimeToLive() < asked.seconds("min-fresh")
}

// Lifetime returns the freshness lifetime (§4.2.1), and whether the origin stated it.
func (u Reuse) Lifetime() (_ time.Duration, stated bool) {
	for _, name := range []string{"s-maxage", "max-age"} {
		if u.said.Has(name) {
			return u.said.seconds(name), true
		}
	}
	if HasField(u.stored.Header, "Expires") {
		expires, ok := dateOf(u.stored.Header, "Expires")
		if !ok {
			return 0, true
		}
		return max(0, min(expires.Sub(u.dated), maxSeconds*time.Second)), true
	}
	if u.DefaultLifetime > 0 {
		return u.DefaultLifetime, false
	}
	if modified, ok := dateOf(u.stored.Header, "Last-Modified"); ok && !u.NoHeuristic {
		return max(0, min(u.dated.Sub(modified)/heuristicShare, maxHeuristic)), false
	}
	return 0, false
}

func (u Reuse) resident() time.Duration { return u.Now.Sub(u.stored.Received) }

// Age follows §4.2.3. After the clock is set back it is unknown, and counts as the greatest.
func (u Reuse) Age() time.Duration {
	const greatest = maxSeconds * time.Second
	if u.resident() < 0 {
		return greatest
	}
	received := u.stored.Received
	apparent := min(received.Truncate(time.Second).Sub(u.dated), greatest) // Date has no fractions
	corrected := u.stored.statedAge() + received.Sub(u.stored.Requested)
	return min(max(apparent, corrected)+u.resident(), greatest)
}

// TimeToLive returns how much longer the response is fresh. It is negative for a stale one.
func (u Reuse) TimeToLive() time.Duration {
	lifetime, _ := u.Lifetime()
	if u.Live {
		return min(lifetime-u.Age(), u.Refresh/2-u.resident())
	}
	return lifetime - u.Age()
}
