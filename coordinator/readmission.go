package coordinator

import (
	"math"
	"strings"
	"time"
)

// A member may hold a certificate and have no record: it joined after the backup that was restored, or was
// pruned. The leader lists it again when it hears of it, so that the operator can see it and revoke it.

const (
	// readmissionPrefix starts the id of an invite that has no secret. There is one for each role.
	readmissionPrefix = "readmitted-"
	// maxUnlisted bounds the members that wait to be listed. The rest are noticed when they next call.
	maxUnlisted = 1024
)

func isReadmission(inviteID string) bool { return strings.HasPrefix(inviteID, readmissionPrefix) }

// restored reports whether the campus has been bootstrapped more than once. Only a bootstrapping master joins with no invite.
func (r *records) restored() bool {
	founders := 0
	for _, member := range r.Members {
		if member.Role == RoleMaster && member.Invite == "" {
			founders++
		}
	}
	return founders > 1
}

// readmit lists a member if it has no record. The role is empty if it is not known.
// It goes by way of an invite, because masters of every release apply those commands.
func (m *Master) readmit(id string, role Role) error {
	if m.fsm.member(id).ID != "" {
		return nil
	}
	invite := InviteInfo{ID: readmissionPrefix + string(role), Role: role, MaxUses: math.MaxInt32, Expires: time.Now().AddDate(1000, 0, 0)}
	var exists bool
	m.fsm.read(func(campus *records) { _, exists = campus.Invites[invite.ID] })
	if !exists {
		if err := m.consensus.commit(command{Invite: &invite}); err != nil {
			return err
		}
	}
	err := m.consensus.commit(command{Enrol: &MemberInfo{ID: id, Invite: invite.ID}})
	if isPermanent(err) {
		return nil // another call has listed it meanwhile
	}
	return err
}

// checkCaller sees to a caller that has no record. A master without one is of the cluster
// before a restore, and is revoked as the others were.
func (m *Master) checkCaller(state *leaderState, from caller) error {
	if from.role != RoleMaster {
		m.noteIfUnlisted(state, from.id, from.role)
		return nil
	}
	if record := m.fsm.member(from.id); record.ID != "" && !isReadmission(record.Invite) {
		return nil
	}
	if err := m.readmit(from.id, RoleMaster); err != nil {
		return err
	}
	if err := m.consensus.commit(command{Revoke: from.id}); err != nil {
		return err
	}
	return errNotAMaster
}

// noteIfUnlisted leaves the write for later, since one sync may name thousands.
func (m *Master) noteIfUnlisted(state *leaderState, id string, role Role) {
	if role == "" || m.fsm.member(id).ID != "" {
		return
	}
	state.lockAndSweep()
	defer state.mu.Unlock()
	if len(state.unlisted) < maxUnlisted {
		state.unlisted[id] = role
	}
}

func (m *Master) readmitUnlisted(state *leaderState) error {
	state.lockAndSweep()
	unlisted := state.unlisted
	state.unlisted = map[string]Role{}
	state.mu.Unlock()
	for id, role := range unlisted {
		if err := m.readmit(id, role); err != nil {
			return err
		}
	}
	return nil
}
