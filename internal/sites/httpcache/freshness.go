package httpcache

import (
	"net/http"
	"slices"
	"strings"
	"time"
)

const (
	// A response that states no lifetime gets a tenth of the time since it last changed, up to a day (RFC 9111 §4.2.2).
	heuristicShare = 10
	maxHeuristic   = 24 * time.Hour
)

// reuse is the question whether an entry may answer a request. Its methods are pure.
type reuse struct {
	*entry
	request http.Header
	// said and asked are the directives of the response and of the request, and dated is when the response was made.
	said, asked directives
	dated       time.Time
	// fallback is the host rule's lifetime.
	fallback time.Duration
	// arrived is when the request came, which is before now if it has waited.
	arrived, now time.Time
}

func newReuse(e *entry, request http.Header, fallback time.Duration, arrived, now time.Time) reuse {
	return reuse{e, request, directivesOf(e.Header), directivesOf(request), e.date(), fallback, arrived, now}
}

// decide reports whether the entry may be used without the origin's word, and why (RFC 9111 §4).
func (u reuse) decide() (bool, Reason) {
	said, asked := u.said, u.asked
	lifetime, stated := u.lifetime()
	overdue := u.age() - lifetime
	switch {
	case said.has("no-cache"):
		return false, NoCache
	case u.wantsNewer():
		return false, Reload
	case u.Received.After(u.arrived) && !u.Received.After(u.now) && (!stated || lifetime > u.statedAge()):
		return true, Collapsed
	case u.Live && u.now.Sub(u.Received) >= u.Refresh/2:
		return false, Live
	case overdue < 0:
		return true, Fresh
	case !u.mayGoStale():
		return false, Stale
	case asked.has("max-stale") && (asked["max-stale"] == "" || overdue <= asked.seconds("max-stale")):
		return true, MaxStale
	case overdue < said.seconds("stale-while-revalidate") && !asked.has("max-age"):
		return true, StaleWhileRevalidate
	}
	return false, Stale
}

// excuse returns why the entry may stand in for an origin that failed, or "" (RFC 9111 §4.2.4, RFC 5861 §4).
func (u reuse) excuse(unreachable bool) Reason {
	said, asked := u.said, u.asked
	lifetime, _ := u.lifetime()
	switch {
	case !u.mayGoStale() || u.wantsNewer():
		return ""
	case said.has("stale-if-error") || asked.has("stale-if-error"):
		if u.age()-lifetime < max(said.seconds("stale-if-error"), asked.seconds("stale-if-error")) {
			return StaleIfError
		}
	case unreachable && lifetime > 0:
		return Disconnected
	}
	return ""
}

func (u reuse) mayGoStale() bool {
	return !u.Live && !u.said.has("no-cache", "must-revalidate", "proxy-revalidate", "s-maxage")
}

// wantsNewer applies the request's directives (RFC 9111 §5.2.1).
func (u reuse) wantsNewer() bool {
	if !hasAny(u.request, "Cache-Control") {
		return slices.ContainsFunc(members(u.request, "Pragma"), func(item string) bool { return strings.EqualFold(item, "no-cache") })
	}
	asked := u.asked
	return asked.has("no-cache") ||
		asked.has("max-age") && u.age() >= asked.seconds("max-age") ||
		asked.has("min-fresh") && u.timeToLive() < asked.seconds("min-fresh")
}

// lifetime returns the freshness lifetime (RFC 9111 §4.2.1), and whether the origin stated it.
func (u reuse) lifetime() (_ time.Duration, stated bool) {
	said := u.said
	for _, name := range []string{"s-maxage", "max-age"} {
		if said.has(name) {
			return said.seconds(name), true
		}
	}
	if hasAny(u.Header, "Expires") {
		expires, ok := dateOf(u.Header, "Expires")
		if !ok {
			return 0, true
		}
		return max(0, min(expires.Sub(u.dated), maxSeconds*time.Second)), true
	}
	if u.fallback > 0 && (u.Media != nil || u.Manifest) {
		return u.fallback, false
	}
	// A manifest gets no guess: an old one may name a stream that has since been started again.
	if modified, ok := dateOf(u.Header, "Last-Modified"); ok && !u.Manifest {
		return max(0, min(u.dated.Sub(modified)/heuristicShare, maxHeuristic)), false
	}
	return 0, false
}

// age follows RFC 9111 §4.2.3. After the clock is set back it is unknown, and counts as the greatest.
func (u reuse) age() time.Duration {
	resident := u.now.Sub(u.Received)
	if resident < 0 {
		return maxSeconds * time.Second
	}
	apparent := min(u.Received.Truncate(time.Second).Sub(u.dated), maxSeconds*time.Second) // Date has no fractions
	return min(max(apparent, u.statedAge()+u.Received.Sub(u.Requested))+resident, maxSeconds*time.Second)
}

func (u reuse) timeToLive() time.Duration {
	lifetime, _ := u.lifetime()
	if u.Live {
		return min(lifetime-u.age(), u.Refresh/2-u.now.Sub(u.Received))
	}
	return lifetime - u.age()
}

func (e *entry) statedAge() time.Duration {
	if ages := members(e.Header, "Age"); len(ages) > 0 {
		return deltaSeconds(ages[0])
	}
	return 0
}

func (e *entry) date() time.Time {
	if date, ok := dateOf(e.Header, "Date"); ok {
		return date
	}
	return e.Received
}
