package coordinator

import (
	"net/http"
	"slices"
	"time"

	"golang.org/x/time/rate"
)

const (
	// What one member may ask each second, and in a burst. The look-up limit slows
	// anyone who walks the directory to learn who holds what.
	lookupRate, lookupBurst       = 50, 500
	claimRate, claimBurst         = 500, 1000
	announceRate                  = 2000 // videos added or removed, and as many summaries; the burst is two whole lists
	heartbeatRate, heartbeatBurst = 2 * time.Second / batchGap, 200
	// gatewayShares is how many members' look-ups a gateway gets, since it asks for many devices.
	gatewayShares = 20
	// recentVideos is how many videos a member may be playing at once.
	recentVideos = 8
)

type memberLimits struct {
	lookups, claims, heartbeats, announced, summaries *rate.Limiter
	proof                                             addressProof
	reach                                             reachCheck
	recent                                            []Key // the latest videos looked up, oldest first
}

// allowLookup counts a look-up for another part of a recent video as a claim. A player makes
// one for each segment, and they are no help in walking the directory.
func (l *memberLimits) allowLookup(r lookupRequest) bool {
	if r.Part == nil {
		return l.lookups.Allow()
	}
	if slices.Contains(l.recent, r.Video) {
		return l.claims.Allow()
	}
	if !l.lookups.Allow() {
		return false
	}
	if len(l.recent) == recentVideos {
		l.recent = slices.Delete(l.recent, 0, 1)
	}
	l.recent = append(l.recent, r.Video)
	return true
}

var errTooOften = refuse(http.StatusTooManyRequests, "this member asks too often")

// limitsOf needs p.mu.
func (p *Parent) limitsOf(member caller) *memberLimits {
	limits := p.limits[member.id]
	if limits == nil {
		shares := 1
		if member.role == RoleGateway {
			shares = gatewayShares
		}
		limits = &memberLimits{
			lookups:    rate.NewLimiter(rate.Limit(shares*lookupRate), shares*lookupBurst),
			claims:     rate.NewLimiter(rate.Limit(shares*claimRate), shares*claimBurst),
			announced:  rate.NewLimiter(announceRate, 2*holdingsAllowed(member.role)),
			summaries:  rate.NewLimiter(announceRate, 2*holdingsAllowed(member.role)),
			heartbeats: rate.NewLimiter(rate.Limit(heartbeatRate), heartbeatBurst),
		}
		p.limits[member.id] = limits
	}
	return limits
}
