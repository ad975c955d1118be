package peer

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/coordinator"
)

const (
	// The share of a witness's bytes that is checked against the origin, when it is the only holder.
	newWitnessRate  = 0.02
	establishedRate = 0.005
	// establishedAfter counts passed audits. It takes about 13 MB.
	establishedAfter = 32
	// Audits are slices, not chunks: a false byte is as likely to be found for the same cost, and a false chunk far more.
	// A witness's first audits are as small as this, so that they come with its first chunks.
	eagerAudits      = 2
	smallestSlice    = 64
	usualSlice       = 8 << 10
	rememberedPeople = 16384
)

// errUntrusted means that a chunk's witness is not one whose word this member takes. The sender may be honest.
var errUntrusted = errors.New("the chunk's witness is not trusted")

// standing is what audits have shown of one witness.
type standing struct {
	passed int
	// owed is how many of its bytes are due to be checked, and due is how many make the next audit.
	owed, due float64
	lied      bool
}

func (c *Client) trusts(witness certs.Member) bool {
	known, _ := c.witnesses.Get(witness.ID)
	role := coordinator.Role(witness.Role)
	return witness.ID == c.identity.ID() || !known.lied && !c.identity.Revoked(witness.ID) && (role == coordinator.RoleGateway || role == coordinator.RoleClient && !c.Strict)
}

func (c *Client) checkReceipt(object cachestore.ObjectID, chunk cachestore.Chunk) error {
	witness, err := c.identity.Verify(statement(object, chunk), chunk.Receipt)
	if witness.ID != "" && !c.trusts(witness) {
		return errors.Join(errStopped, errUntrusted) // the sender may not know
	}
	if err != nil {
		return fmt.Errorf("%w: %w", errBadChunk, err)
	}
	return nil
}

// Distrusts reports whether a chunk that was stored with a receipt must go.
func (c *Client) Distrusts(receipt []byte) bool {
	witness, _ := c.identity.Signer(receipt) // a revoked one is named all the same
	return witness.ID != "" && !c.trusts(witness)
}

// AuditRate returns the share of a witness's bytes to check. It falls faster than
// holders grow, so that a whole crowd's audits add up to about 5% of one copy.
func (c *Client) AuditRate(receipt []byte, holders int) float64 {
	witness, err := c.identity.Signer(receipt)
	if err != nil || coordinator.Role(witness.Role) == coordinator.RoleGateway {
		return 0
	}
	rate := newWitnessRate
	if known, _ := c.witnesses.Get(witness.ID); known.passed >= establishedAfter {
		rate = establishedRate
	}
	return rate / dilution(holders)
}

// HighestAuditRate is AuditRate for a witness that is new to this member.
func HighestAuditRate(holders int) float64 { return newWitnessRate / dilution(holders) }

func dilution(holders int) float64 { return math.Pow(float64(max(holders, 1)), 1.5) }

// Sample counts size bytes as given to a player, and returns how many of them to check now.
func (c *Client) Sample(receipt []byte, size, holders int) (slice int) {
	rate := c.AuditRate(receipt, holders)
	c.amend(receipt, func(s *standing) {
		s.owed = min(s.owed+rate*float64(size), 4*usualSlice)
		if s.owed < max(s.due, smallestSlice) || s.lied {
			return
		}
		slice = min(int(s.owed), size)
		// A witness must not be able to tell which bytes are next.
		s.owed, s.due = s.owed-float64(slice), 0
		if s.passed >= eagerAudits {
			s.due = rand.Float64() * 2 * usualSlice
		}
	})
	return slice
}

// Vouch records that a witness's bytes matched the origin's.
func (c *Client) Vouch(receipt []byte) { c.amend(receipt, func(s *standing) { s.passed++ }) }

// Condemn records that they did not, and reports whether that is news. Nothing that the witness signed is taken again.
func (c *Client) Condemn(receipt []byte) (news bool) {
	c.amend(receipt, func(s *standing) { news, s.lied = !s.lied, true })
	return news
}

// Forgive makes a witness new again, as when the operator has undone its revocation.
func (c *Client) Forgive(witnessID string) { c.witnesses.Delete(witnessID) }

func (c *Client) amend(receipt []byte, change func(*standing)) {
	if witness, err := c.identity.Signer(receipt); err == nil {
		c.witnesses.Update(witness.ID, func(s standing) standing {
			change(&s)
			return s
		})
	}
}
