package coordinator

import (
	"context"
	"errors"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/hashicorp/raft"
)

// undonePrefix starts a placeholder in the list of revoked ids, one for each revocation that was undone.
// Earlier clients purge when the list's length changes, and would miss a revocation that came with an undoing.
const undonePrefix = "undone-"

var validMemberID = regexp.MustCompile(`^[0-9a-f]{20}$`)

func placeholders(undone int) (ids []string) {
	for i := range undone {
		ids = append(ids, undonePrefix+strconv.Itoa(i))
	}
	return ids
}

func isPlaceholder(id string) bool { return strings.HasPrefix(id, undonePrefix) }

type revokeRequest struct {
	ID string `json:"id"`
}

// Revoke shuts a member out, takes a master out of the cluster, or withdraws an invite. On a campus
// that was restored from a backup it takes any member's id, listed or not.
func (m *Master) Revoke(ctx context.Context, id string) error {
	_, err := operatorCall[nothing](ctx, m, routeRevoke, revokeRequest{id})
	return err
}

func (m *Master) handleRevoke(_ context.Context, state *leaderState, _ caller, r revokeRequest) (nothing, error) {
	if r.ID == m.ID() {
		return nothing{}, m.transferLeadership()
	}
	if isReadmission(r.ID) {
		return nothing{}, errNotListed(r.ID)
	}
	var restored bool
	m.fsm.read(func(campus *records) { restored = campus.restored() })
	if restored && validMemberID.MatchString(r.ID) {
		if err := m.readmit(r.ID, ""); err != nil {
			return nothing{}, err
		}
	}
	// Out of the cluster first: a revoked master is not spoken to, and its vote may still be needed.
	if isServer(m.consensus.servers(), r.ID) {
		if err := m.consensus.RemoveServer(raft.ServerID(r.ID), 0, callTimeout).Error(); err != nil {
			return nothing{}, err
		}
	}
	if err := m.consensus.commit(command{Revoke: r.ID}); err != nil {
		return nothing{}, err
	}
	state.dropMember(r.ID)
	return nothing{}, nil
}

// transferLeadership always returns an error, so that the caller asks the next leader.
func (m *Master) transferLeadership() error {
	if len(m.consensus.servers()) == 1 {
		return refuse(http.StatusConflict, "this is the only master: add another first")
	}
	err := m.consensus.await(m.consensus.LeadershipTransfer)
	return errors.Join(errors.New("the leader is handing over so that it can be removed"), err)
}

// Reinstate undoes the revocation of a member other than a master. The member comes back by itself.
func (m *Master) Reinstate(ctx context.Context, id string) error {
	_, err := operatorCall[nothing](ctx, m, routeReinstate, revokeRequest{id})
	if refusal, ok := errors.AsType[*Refusal](err); ok && refusal.Status == http.StatusNotImplemented {
		return errOutdatedMaster("the leader")
	}
	return err
}

func (m *Master) handleReinstate(_ context.Context, state *leaderState, _ caller, r revokeRequest) (nothing, error) {
	// One that passed over the command would revoke the member again when it led.
	if address, found := m.masterBefore(commandsReinstate); found {
		return nothing{}, errOutdatedMaster(address)
	}
	if err := m.consensus.commit(command{Reinstate: r.ID}); err != nil {
		return nothing{}, err
	}
	state.lockAndSweep()
	defer state.mu.Unlock()
	state.accusations = slices.DeleteFunc(state.accusations, func(c openAccusation) bool { return c.accused == r.ID })
	return nothing{}, nil
}

func errOutdatedMaster(which string) error {
	return refuse(http.StatusConflict,
		"a master (%s) runs a release that cannot undo a revocation: upgrade and start it, or remove it", which)
}

func (f *fsm) reinstate(id string, now time.Time) error {
	member, known := f.Members[id]
	switch {
	case !known:
		return refuse(http.StatusNotFound, "there is no member %q: `potluck members` lists them, and a withdrawn invite needs a new one", id)
	case !member.Revoked:
		return nil
	case member.Role == RoleMaster:
		// Its Raft log may be that of the cluster before a restore.
		return refuse(http.StatusConflict, "a master cannot be reinstated: join it again with a new invite and an empty --data folder")
	}
	member.Revoked = false
	f.Members[id] = member
	if member.Role == "" {
		delete(f.Members, id) // if it exists, it is listed with its role when it next calls
	}
	f.Undone++
	f.policyChanged(now)
	return nil
}
