package coordinator

import (
	"net/http"
	"time"

	"golang.org/x/time/rate"
)

const (
	// What one member may ask each second, and in a burst. The look-up limit slows
	// anyone who walks the directory to learn who holds what.
	lookupRate, lookupBurst       = 50, 500
	claimRate, claimBurst         = 500, 1000
	announceRate                  = 2000 // videos added or removed; the burst is two whole lists
	heartbeatRate, heartbeatBurst = 2 * time.Second / batchGap, 200
	// gatewayShares is how many members' look-ups a gateway gets, since it asks for many devices.
	gatewayShares = 20
)

type memberLimits struct {
	lookups, claims, heartbeats, announced *rate.Limiter
	proof                                  addressProof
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
			heartbeats: rate.NewLimiter(rate.Limit(heartbeatRate), heartbeatBurst),
		}
		p.limits[member.id] = limits
	}
	return limits
}
