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

type openAccusation struct {
	Accusation
	accused, accuser string
	serial           int64
	opened           time.Time
}

type accusationsResponse struct {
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

func (m *Master) handleAccuse(_ context.Context, state *leaderState, from caller, a Accusation) (nothing, error) {
	accused, err := m.accused(a)
	if err != nil {
		return nothing{}, err
	}
	now := state.lockAndSweep()
	defer state.mu.Unlock()
	state.accusations = slices.DeleteFunc(state.accusations, func(c openAccusation) bool { return now.Sub(c.opened) > accusationLife })
	own := 0
	for _, c := range state.accusations {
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
	state.accusationSerial++
	kept := state.accusations[max(0, len(state.accusations)+1-maxAccusations):]
	state.accusations = append(kept, openAccusation{a, accused, from.id, state.accusationSerial, now})
	return nothing{}, nil
}

func handleAccusations(_ context.Context, state *leaderState, _ caller, seen position) (response accusationsResponse, _ error) {
	state.lockAndSweep()
	defer state.mu.Unlock()
	for _, c := range state.accusations {
		if seen.Epoch != state.epoch || c.serial > seen.Cursor {
			response.Accusations = append(response.Accusations, c.Accusation)
		}
	}
	response.position = position{Epoch: state.epoch, Cursor: state.accusationSerial}
	return response, nil
}

func (m *Master) handleVerdict(ctx context.Context, state *leaderState, from caller, r verdictRequest) (nothing, error) {
	accused, err := m.accused(r.Accusation)
	if err == nil && r.Guilty {
		m.log.Warn("revoking a member that signed for false bytes", "member", accused, "gateway", from.id)
		if err = m.readmit(accused, RoleClient); err == nil {
			_, err = m.handleRevoke(ctx, state, from, revokeRequest{accused})
		}
	}
	if err != nil {
		return nothing{}, err
	}
	state.lockAndSweep()
	defer state.mu.Unlock()
	state.accusations = slices.DeleteFunc(state.accusations, func(c openAccusation) bool { return slices.Equal(c.Signature, r.Signature) })
	return nothing{}, nil
}

// accusers counts, for each member, the others whose accusations no gateway has settled.
func (s *leaderState) accusers() map[string]int {
	s.lockAndSweep()
	defer s.mu.Unlock()
	counts := map[string]int{}
	for _, c := range s.accusations {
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
	response, err := askLeader[accusationsResponse](ctx, m.masters, callTimeout, routeAccusations, m.accusationsSeen)
	if err == nil {
		m.accusationsSeen = response.position
	}
	return response.Accusations, err
}

// Judge gives a gateway's verdict on a statement that it has checked. A guilty signer is revoked.
func (m *Member) Judge(ctx context.Context, a Accusation, guilty bool) error {
	_, err := awaitLeader[nothing](ctx, m.masters, callTimeout, routeVerdict, verdictRequest{a, guilty})
	return err
}
