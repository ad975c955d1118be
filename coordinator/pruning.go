package coordinator

import (
	"context"
	"time"

	"github.com/potluck-cache/potluck/internal/base/wait"
)

const (
	// Together these keep the roster within one message.
	maxMembers = 100_000
	maxInvites = 50_000

	// keepMembersFor is counted from the last renewal, so the certificate has long expired.
	keepMembersFor = 365 * 24 * time.Hour
	// keepInvitesFor is counted from expiry.
	keepInvitesFor = 30 * 24 * time.Hour
	// renewalPrecision spares the log a write for each renewal that a member repeats.
	renewalPrecision = 24 * time.Hour

	pruneEvery   = time.Hour
	readmitEvery = time.Second
)

// pruning names what to forget, so that every master forgets the same.
type pruning struct {
	Members []string `json:"members,omitempty"`
	Invites []string `json:"invites,omitempty"`
}

// maintainRoster lists and prunes members while this master leads.
func (m *Master) maintainRoster(ctx context.Context) {
	var pruned time.Time
	for wait.For(ctx, readmitEvery) {
		state := m.leading.Load()
		if state == nil {
			continue
		}
		err := m.readmitUnlisted(state)
		// An earlier release records no renewals when it leads, and would keep what the others forget.
		if _, mixed := m.masterBefore(commandsReinstate); err == nil && !mixed && time.Since(pruned) >= pruneEvery {
			pruned = time.Now()
			err = m.prune(pruned)
		}
		if err != nil {
			m.log.Debug("the roster was not brought up to date", "cause", err)
		}
	}
}

func (m *Master) prune(now time.Time) error {
	var stale pruning
	var undated []string
	m.fsm.read(func(campus *records) { stale, undated = campus.stale(now) })
	if len(undated) > 0 {
		if err := m.consensus.commit(command{Renewed: undated}); err != nil {
			return err
		}
	}
	if len(stale.Members)+len(stale.Invites) == 0 {
		return nil
	}
	return m.consensus.commit(command{Prune: &stale})
}

// stale returns what is due to be forgotten, and the members with no renewal on record, whose time starts now.
func (r *records) stale(now time.Time) (stale pruning, undated []string) {
	for id, member := range r.Members {
		if !member.prunable() {
			continue
		}
		switch renewed, dated := r.Renewed[id]; {
		case !dated:
			undated = append(undated, id)
		case now.Sub(renewed) > keepMembersFor:
			stale.Members = append(stale.Members, id)
		}
	}
	for id, invite := range r.Invites {
		if now.Sub(invite.Expires) > keepInvitesFor {
			stale.Invites = append(stale.Invites, id)
		}
	}
	return stale, undated
}

// prunable is false for a revoked member, whose expired certificate would still renew and whose receipts would verify.
func (m MemberInfo) prunable() bool { return !m.Revoked && m.Role != RoleMaster }

func (m *Master) noteRenewal(id string) error {
	var last time.Time
	m.fsm.read(func(campus *records) { last = campus.Renewed[id] })
	if time.Since(last) < renewalPrecision {
		return nil
	}
	return m.consensus.commit(command{Renewed: []string{id}})
}

func (f *fsm) renewed(ids []string, now time.Time) {
	if f.Renewed == nil {
		f.Renewed = map[string]time.Time{}
	}
	for _, id := range ids {
		if _, known := f.Members[id]; known {
			f.Renewed[id] = now.UTC().Truncate(time.Second)
		}
	}
}

func (f *fsm) prune(stale pruning) {
	for _, id := range stale.Members {
		if f.Members[id].prunable() {
			delete(f.Members, id)
			delete(f.Renewed, id)
		}
	}
	for _, id := range stale.Invites {
		delete(f.Invites, id)
	}
}
