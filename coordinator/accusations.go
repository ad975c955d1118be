package coordinator

import (
	"context"
	"net/http"
	"slices"
	"time"
)

const (
	// Open accusations are soft state: a member that catches the same liar after an election accuses again.
	maxAccusations   = 1024
	maxAccusationsBy = 8
	accusationLife   = 24 * time.Hour
	maxEvidenceBytes = 4 << 10
)

// Accusation says that a member signed a false statement. It bans nobody, since
// one person can enrol many members: a gateway must check the statement itself.
type Accusation struct {
	Statement []byte `json:"statement"`
	Signature []byte `json:"signature"`
	// Hint says where to check, if that gives no secret away.
	Hint string `json:"hint,omitempty"`
}

type openCase struct {
	Accusation
	accused, accuser string
	serial           int64
	opened           time.Time
}

type accusationsAnswer struct {
	position
	Accusations []Accusation `json:"accusations,omitempty"`
}

type verdictRequest struct {
	Accusation
	Guilty bool `json:"guilty"`
}

// accused returns the client that signed what an accusation quotes. Only the operator revokes other roles.
func (m *Master) accused(a Accusation) (string, error) {
	if len(a.Statement)+len(a.Signature)+len(a.Hint) > maxEvidenceBytes {
		return "", refuse(http.StatusBadRequest, "an accusation takes at most %d bytes", maxEvidenceBytes)
	}
	signer, err := m.identity.Verify(a.Statement, a.Signature)
	if err != nil {
		return "", refuse(http.StatusBadRequest, "the accusation quotes no member in good standing: %v", err)
	}
	if Role(signer.Role) != RoleClient {
		m.log.Warn("a server is accused of signing for false bytes; only the operator can revoke it", "member", signer.ID)
		return "", refuse(http.StatusForbidden, "only the operator judges a %s", signer.Role)
	}
	return signer.ID, nil
}

func (m *Master) handleAccuse(_ context.Context, t *term, from caller, a Accusation) (nothing, error) {
	accused, err := m.accused(a)
	if err != nil {
		return nothing{}, err
	}
	now := t.enter()
	defer t.mu.Unlock()
	t.cases = slices.DeleteFunc(t.cases, func(c openCase) bool { return now.Sub(c.opened) > accusationLife })
	own := 0
	for _, c := range t.cases {
		if c.accuser == from.id && c.accused == accused {
			return nothing{}, nil
		}
		if c.accuser == from.id {
			own++
		}
	}
	if own >= maxAccusationsBy {
		return nothing{}, errTooOften
	}
	// The oldest gives way, since gateways have had their chance at it.
	t.casesOpened++
	t.cases = append(t.cases[max(0, len(t.cases)+1-maxAccusations):], openCase{a, accused, from.id, t.casesOpened, now})
	return nothing{}, nil
}

func handleAccusations(_ context.Context, t *term, _ caller, seen position) (answer accusationsAnswer, _ error) {
	t.enter()
	defer t.mu.Unlock()
	for _, c := range t.cases {
		if seen.Epoch != t.epoch || c.serial > seen.Cursor {
			answer.Accusations = append(answer.Accusations, c.Accusation)
		}
	}
	answer.position = position{Epoch: t.epoch, Cursor: t.casesOpened}
	return answer, nil
}

func (m *Master) handleVerdict(ctx context.Context, t *term, from caller, r verdictRequest) (nothing, error) {
	accused, err := m.accused(r.Accusation)
	if err == nil && r.Guilty {
		m.log.Warn("revoking a member that signed for false bytes", "member", accused, "gateway", from.id)
		if err = m.readmit(accused, RoleClient); err == nil {
			_, err = m.handleRevoke(ctx, t, from, revokeRequest{accused})
		}
	}
	if err != nil {
		return nothing{}, err
	}
	t.enter()
	defer t.mu.Unlock()
	t.cases = slices.DeleteFunc(t.cases, func(c openCase) bool { return slices.Equal(c.Signature, r.Signature) })
	return nothing{}, nil
}

// accusers counts, for each member, the others whose accusations no gateway has settled.
func (t *term) accusers() map[string]int {
	t.enter()
	defer t.mu.Unlock()
	counts := map[string]int{}
	for _, c := range t.cases {
		counts[c.accused]++
	}
	return counts
}

// Accuse tells the masters of a false statement. It waits out an election, until ctx ends.
func (m *Member) Accuse(ctx context.Context, a Accusation) error {
	defer m.masters.client.CloseIdleConnections()
	_, err := awaitLeader[nothing](ctx, m.masters, callTimeout, routeAccuse, a)
	return err
}

// Accusations returns, to a gateway, those made since its last call. It is for one goroutine.
func (m *Member) Accusations(ctx context.Context) ([]Accusation, error) {
	answer, err := askLeader[accusationsAnswer](ctx, m.masters, callTimeout, routeAccusations, m.accusationsSeen)
	if err == nil {
		m.accusationsSeen = answer.position
	}
	return answer.Accusations, err
}

// Judge gives a gateway's verdict on a statement that it has checked. A guilty signer is revoked.
func (m *Member) Judge(ctx context.Context, a Accusation, guilty bool) error {
	_, err := awaitLeader[nothing](ctx, m.masters, callTimeout, routeVerdict, verdictRequest{a, guilty})
	return err
}
