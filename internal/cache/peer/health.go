package peer

import (
	"errors"
	"time"

	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/member"
)

const (
	// A peer that fails is skipped for firstSkip, and twice as long each time after,
	// so one that can never be reached soon costs almost nothing.
	firstSkip = 5 * time.Second
	lastSkip  = 30 * time.Minute
	// shunFor applies to a peer that sent bad bytes. Later good behaviour does not shorten it.
	shunFor    = time.Hour
	maxRecords = 4096
)

// health remembers which peers have failed.
type health struct{ records *lru.Map[string, record] }

type record struct {
	skip    time.Duration
	until   time.Time
	shunned bool
}

func newHealth() health { return health{lru.New[string, record](maxRecords)} }

func (h health) skipped(id string) bool {
	r, _ := h.records.Get(id)
	return time.Now().Before(r.until)
}

func (h health) shunned(id string) bool {
	r, _ := h.records.Get(id)
	return r.shunned && time.Now().Before(r.until)
}

func (h health) failed(id string, lied bool) {
	h.records.Update(id, func(r record) record {
		now := time.Now()
		if lied {
			return record{skip: lastSkip, until: now.Add(shunFor), shunned: true}
		}
		if now.Before(r.until) {
			return r // several requests that were in flight together are one failure
		}
		skip := min(max(2*r.skip, firstSkip), lastSkip)
		return record{skip: skip, until: now.Add(skip)}
	})
}

// answered lifts the skip from a peer that was only slow. If it goes on to
// fail again it is skipped for longer; only a whole transfer clears that.
func (h health) answered(id string, transferred bool) {
	if _, known := h.records.Get(id); !known {
		return
	}
	h.records.Update(id, func(r record) record {
		switch {
		case r.shunned:
			return r
		case transferred:
			return record{}
		}
		return record{skip: r.skip}
	})
}

// Skipped reports whether a peer has failed too lately to be worth a viewer's time.
func (c *Client) Skipped(id string) bool { return c.health.skipped(id) || c.Shunned(id) }

// Shunned reports whether a peer must not be used at all.
func (c *Client) Shunned(id string) bool {
	return c.witnesses.Lied(id) || c.health.shunned(id) || c.identity.Revoked(id)
}

func (c *Client) blame(peer member.Contact, err error) {
	lied := errors.Is(err, errBadChunk)
	if lied {
		c.log.Warn("a peer's bytes were rejected, and it will not be used for an hour", "member", peer.ID, "cause", err)
	} else {
		c.log.Debug("a peer failed", "member", peer.ID, "cause", err)
	}
	c.health.failed(peer.ID, lied)
}
