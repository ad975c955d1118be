package coordinator

import (
	"context"
	"crypto/ed25519"
	"errors"
	"net/http"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/potluck-cache/potluck/certs"
)

const maxMasters = 5

func (m *Master) handleEnrol(_ context.Context, _ *term, _ caller, r enrolRequest) (issued credentials, err error) {
	if len(r.Key) != ed25519.PublicKeySize {
		return issued, refuse(http.StatusBadRequest, "the key is not an Ed25519 public key")
	}
	member := MemberInfo{ID: certs.MemberID(r.Key), Invite: inviteID(r.Secret)}
	// A guessed secret must not cost a write to every master's log.
	known := false
	m.ledger.read(func(campus *records) { _, known = campus.Invites[member.Invite] })
	if !known {
		if err := m.consensus.await(m.consensus.VerifyLeader); err != nil {
			return issued, err
		}
		return issued, errUnknownInvite
	}
	if err := m.consensus.commit(command{Enrol: &member}); err != nil {
		return issued, err
	}
	return m.issue(r.Key, m.ledger.member(member.ID).Role)
}

// handleRenew goes by the caller's certificate and not the ledger, so members
// that joined after the backup that was restored carry on.
func (m *Master) handleRenew(_ context.Context, _ *term, from caller, _ nothing) (credentials, error) {
	return m.issue(from.key, from.role)
}

func (m *Master) issue(key ed25519.PublicKey, role Role) (issued credentials, err error) {
	var ca *certs.Campus
	m.ledger.read(func(campus *records) { ca, err = certs.ParseCampus(campus.CA) })
	if err != nil {
		return issued, err
	}
	issued.CA, issued.Policy = ca.Root().Raw, m.identity.policy()
	issued.Certificate, err = ca.Issue(key, string(role))
	return issued, err
}

// handleRegister adds a master to the cluster, or notes its new address.
func (m *Master) handleRegister(ctx context.Context, t *term, from caller, r Holder) (nothing, error) {
	self := Holder{ID: from.id, Address: from.complete(r.Address)}
	record := m.ledger.member(self.ID)
	if record.Role != RoleMaster || record.Revoked {
		return nothing{}, refuse(http.StatusForbidden, "this is not one of the campus's masters: join again with a new master's invite and an empty --data folder")
	}
	t.heardServer(self.ID)
	server := raft.Server{Suffrage: raft.Voter, ID: raft.ServerID(self.ID), Address: raft.ServerAddress(self.Address)}
	if servers := m.consensus.servers(); !slices.Contains(servers, server) {
		if len(servers) >= maxMasters && !isServer(servers, self.ID) {
			return nothing{}, refuse(http.StatusConflict, "the campus already has %d masters: remove one with `potluck revoke`", maxMasters)
		}
		if err := m.reach(ctx, self); err != nil {
			return nothing{}, err
		}
		if err := m.consensus.AddVoter(server.ID, server.Address, 0, callTimeout).Error(); err != nil {
			return nothing{}, err
		}
	}
	if record.Address == self.Address {
		return nothing{}, nil
	}
	return nothing{}, m.consensus.commit(command{Address: &self})
}

func isServer(servers []raft.Server, id string) bool {
	return slices.ContainsFunc(servers, func(s raft.Server) bool { return s.ID == raft.ServerID(id) })
}

// reach checks a new master's address first: a second voter that cannot be reached would stop the cluster.
func (m *Master) reach(ctx context.Context, other Holder) error {
	if other.ID == m.ID() {
		return nil
	}
	conn, err := m.identity.Connect(ctx, other)
	if err != nil {
		return refuse(http.StatusConflict, "the leader cannot reach this master at %q (%v): set --advertise to an address that it can", other.Address, err)
	}
	return conn.Close()
}

type revokeRequest struct {
	ID string `json:"id"`
}

func (m *Master) handleRevoke(_ context.Context, t *term, _ caller, r revokeRequest) (nothing, error) {
	servers := m.consensus.servers()
	if r.ID == m.ID() {
		if len(servers) == 1 {
			return nothing{}, refuse(http.StatusConflict, "this is the only master: add another first")
		}
		return nothing{}, errors.Join(errors.New("the leader is handing over so that it can be removed"), m.consensus.await(m.consensus.LeadershipTransfer))
	}
	// Out of the cluster first: a revoked master is not spoken to, and its vote may still be needed.
	if isServer(servers, r.ID) {
		if err := m.consensus.RemoveServer(raft.ServerID(r.ID), 0, callTimeout).Error(); err != nil {
			return nothing{}, err
		}
	}
	if err := m.consensus.commit(command{Revoke: r.ID}); err != nil {
		return nothing{}, err
	}
	t.expel(r.ID)
	return nothing{}, nil
}
