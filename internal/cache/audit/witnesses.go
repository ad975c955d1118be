package audit

import (
	"math"
	"math/rand/v2"

	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/member"
)

const (
	// The share of a witness's bytes that is checked against the origin, when it is the only holder.
	newWitnessRate  = 0.02
	establishedRate = 0.005
	// establishedAfter counts passed audits. It takes about 13 MB.
	establishedAfter = 32
	// An audit checks a part of a chunk: a false byte is as likely to be found for the same cost, and a false chunk far more.
	// A witness's first eagerAudits may be as small as smallestAudit, so that they come with its first chunks.
	eagerAudits   = 2
	smallestAudit = 64
	usualAudit    = 8 << 10
	maxWitnesses  = 16384
)

// Identity names the member that signed a receipt. A member.Identity is one.
type Identity interface {
	ID() string
	Revoked(id string) bool
	Signer(signature []byte) (certs.Member, error)
}

// Witnesses remembers what audits have shown of each witness, and so how far to trust it.
type Witnesses struct {
	identity Identity
	strict   bool
	known    *lru.Map[string, reputation]
}

type reputation struct {
	passed int
	// owed is how many of its bytes are due to be checked, and due is how many make the next audit.
	owed, due float64
	lied      bool
}

// NewWitnesses returns Witnesses that know nobody yet. If strict, only gateways are trusted.
func NewWitnesses(identity Identity, strict bool) *Witnesses {
	return &Witnesses{identity: identity, strict: strict, known: lru.New[string, reputation](maxWitnesses)}
}

// Lied reports whether a member has failed an audit.
func (w *Witnesses) Lied(id string) bool {
	known, _ := w.known.Get(id)
	return known.lied
}

// Trusts reports whether chunks that a member witnessed are taken.
func (w *Witnesses) Trusts(witness certs.Member) bool {
	if witness.ID == w.identity.ID() {
		return true
	}
	roleSuits := witness.Role == member.RoleGateway || witness.Role == member.RoleClient && !w.strict
	return roleSuits && !w.Lied(witness.ID) && !w.identity.Revoked(witness.ID)
}

// distrusts reports whether a chunk that was stored with a receipt must go.
func (w *Witnesses) distrusts(receipt []byte) bool {
	witness, _ := w.identity.Signer(receipt) // a revoked one is named all the same
	return witness.ID != "" && !w.Trusts(witness)
}

// rate returns the share of a witness's bytes to check. It falls faster than
// holders grow, so that a whole crowd's audits add up to about 5% of one copy.
func (w *Witnesses) rate(receipt []byte, holders int) float64 {
	witness, err := w.identity.Signer(receipt)
	if err != nil || witness.Role == member.RoleGateway {
		return 0
	}
	if known, _ := w.known.Get(witness.ID); known.passed >= establishedAfter {
		return establishedRate / dilution(holders)
	}
	return HighestRate(holders)
}

// HighestRate returns the share of its bytes that is checked of a witness that is new to this member.
func HighestRate(holders int) float64 { return newWitnessRate / dilution(holders) }

func dilution(holders int) float64 { return math.Pow(float64(max(holders, 1)), 1.5) }

// bytesToAudit counts size bytes as given to a player, and returns how many of them to check now.
func (w *Witnesses) bytesToAudit(receipt []byte, size, holders int) (n int) {
	rate := w.rate(receipt, holders)
	w.update(receipt, func(r *reputation) {
		r.owed = min(r.owed+rate*float64(size), 4*usualAudit)
		if r.owed < max(r.due, smallestAudit) || r.lied {
			return
		}
		n = min(int(r.owed), size)
		r.owed -= float64(n)
		r.due = 0
		if r.passed >= eagerAudits {
			r.due = rand.Float64() * 2 * usualAudit // so that a witness cannot tell which bytes are next
		}
	})
	return n
}

// markGood records that a witness's bytes matched the origin's.
func (w *Witnesses) markGood(receipt []byte) { w.update(receipt, func(r *reputation) { r.passed++ }) }

// markBad records that they did not, and reports whether that is news. Nothing that the witness signed is taken again.
func (w *Witnesses) markBad(receipt []byte) (news bool) {
	w.update(receipt, func(r *reputation) {
		news = !r.lied
		r.lied = true
	})
	return news
}

// forget makes a witness new again, as when the operator has undone its revocation.
func (w *Witnesses) forget(id string) { w.known.Delete(id) }

func (w *Witnesses) update(receipt []byte, change func(*reputation)) {
	witness, err := w.identity.Signer(receipt)
	if err != nil {
		return
	}
	w.known.Update(witness.ID, func(r reputation) reputation {
		change(&r)
		return r
	})
}
