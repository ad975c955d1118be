package coordinator

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/hashicorp/raft"
)

func (c *campus) listed(m *machine) (info MemberInfo) {
	c.Helper()
	members := c.roster().Members
	if i := slices.IndexFunc(members, func(info MemberInfo) bool { return info.ID == m.id() }); i >= 0 {
		info = members[i]
	}
	return info
}

// restore replaces the campus's masters with one from a backup, at the leader's address.
func (c *campus) restore(backup []byte) *machine {
	c.Helper()
	host := c.leader().host()
	for _, m := range c.running(RoleMaster) {
		m.crash()
	}
	restored := c.prepare(RoleMaster, "")
	restored.moved.Store(&host)
	c.check(Restore(restored.dir, backup))
	restored.start()
	return c.leader()
}

// switchOff stops every machine for a time, and starts those given.
func (c *campus) switchOff(d time.Duration, thenStart ...*machine) {
	for _, m := range c.machines {
		m.crash()
	}
	time.Sleep(d)
	for _, m := range thenStart {
		m.start()
	}
}

func TestRevocationCanBeUndone(t *testing.T) {
	inCampus(t, func(c *campus) {
		holder, requester := twoSides(c, 3)
		master, signature := c.leader().master, holder.identity.Sign([]byte("receipt"))
		c.check(requester.member.Accuse(c.Context(), Accusation{Statement: []byte("receipt"), Signature: signature}))
		c.check(master.Revoke(c.Context(), holder.id()))
		c.within(2*heartbeatEvery, "the news", func() bool { return requester.identity.Revoked(holder.id()) && holder.member.Problem() != nil })

		c.check(errors.Join(master.Reinstate(c.Context(), holder.id()), master.Reinstate(c.Context(), holder.id())))
		if info := c.listed(holder); info.Revoked || info.Accusers > 0 {
			c.Errorf("it is listed as %+v", info)
		}
		c.wantError(master.Reinstate(c.Context(), "nobody"), "potluck members")
		c.leader().crash()
		c.within(2*lastRetry, "its return", func() bool { return requester.finds(holder, "video") && !requester.identity.Revoked(holder.id()) })
		_, err := requester.identity.Verify([]byte("receipt"), signature)
		c.check(err)
		if count, _ := requester.identity.Revocations(); count != 0 || c.listed(holder).Revoked {
			c.Errorf("under the next leader, %d members count as revoked", count)
		}
	})
}

func TestClientReturnsToAReinstatedParentThatIsTheOnlyOne(t *testing.T) {
	inCampus(t, func(c *campus) {
		client, _ := twoSides(c, 1)
		parents := c.running(RoleParent)
		if client.member.Parent() != parents[0].address() {
			slices.Reverse(parents)
		}
		master, own, other := c.leader().master, parents[0], parents[1]
		c.check(master.Revoke(c.Context(), other.id()))
		c.within(2*heartbeatEvery, "the news", func() bool { return client.identity.Revoked(other.id()) })
		own.crash()
		c.check(master.Reinstate(c.Context(), other.id()))
		c.within(time.Minute, "its move", func() bool { return client.member.Parent() == other.address() })
	})
}

func TestListOfRevokedIDsGrowsWithEveryRevocation(t *testing.T) {
	inCampus(t, func(c *campus) {
		first, second := twoSides(c, 1)
		master := c.leader().master
		c.check(master.Revoke(c.Context(), first.id()))
		before := len(master.identity.policy().Revoked)
		c.check(errors.Join(master.Reinstate(c.Context(), first.id()), master.Revoke(c.Context(), second.id())))
		if after := master.identity.policy().Revoked; len(after) <= before {
			c.Errorf("a client that goes by the length of %v would not purge", after)
		}
	})
}

func TestReinstatingWaitsForEveryMasterToBeUpgradedAndIsNotForMasters(t *testing.T) {
	inCampus(t, func(c *campus) {
		holder, _ := twoSides(c, 3)
		leader := c.leader()
		old := slices.DeleteFunc(c.running(RoleMaster), func(m *machine) bool { return m == leader })[0]
		old.crash()
		// An earlier release registers with its address alone.
		from := caller{id: old.id(), role: RoleMaster, host: old.host()}
		request := registration{Holder: Holder{Address: old.address()}}
		_, err := leader.master.handleRegister(c.Context(), leader.master.leading.Load(), from, request)
		c.check(errors.Join(err, leader.master.Revoke(c.Context(), holder.id())))
		c.wantError(leader.master.Reinstate(c.Context(), holder.id()), old.address())

		old.start()
		c.within(10*time.Second, "the upgrade", func() bool { return leader.master.Reinstate(c.Context(), holder.id()) == nil })
		c.check(leader.master.Revoke(c.Context(), old.id()))
		c.wantError(leader.master.Reinstate(c.Context(), old.id()), "master cannot be reinstated")
	})
}

func TestAnyMemberCanBeRevokedAfterARestore(t *testing.T) {
	inCampus(t, func(c *campus) {
		twoSides(c, 1)
		backup, err := c.leader().master.Backup(c.Context())
		c.check(err)
		late, gateway, asleep := c.add(RoleClient, 2), c.add(RoleGateway, 1)[0], c.add(RoleClient, 1)[0]
		lateMaster := c.add(RoleMaster, 1)[0]
		time.Sleep(2 * heartbeatEvery)
		asleep.crash()
		late[1].crash()
		master := c.restore(backup).master
		c.within(20*time.Second, "late members being listed", func() bool {
			return c.listed(late[0]).Role == RoleClient && c.listed(gateway).Role == RoleGateway
		})
		c.check(errors.Join(master.Revoke(c.Context(), late[0].id()), master.Revoke(c.Context(), asleep.id())))
		lie := Accusation{Statement: []byte("lie"), Signature: late[1].identity.Sign([]byte("lie"))}
		c.check(gateway.member.Judge(c.Context(), lie, true))
		c.wantError(master.Revoke(c.Context(), "nobody"), "potluck members")
		c.wantError(master.Revoke(c.Context(), c.listed(gateway).Invite), "potluck members")

		for _, m := range []*machine{asleep, late[1], lateMaster} {
			m.start()
		}
		time.Sleep(4 * heartbeatEvery)
		for _, m := range []*machine{late[0], late[1], asleep, lateMaster} {
			link := newMasterLink(m.identity, 1)
			c.wantError(requestCertificate(c.Context(), link, routeRenew, nothing{}), "revoked")
			link.client.CloseIdleConnections()
			if !c.replayedByFirstRelease(master).Members[m.id()].Revoked {
				c.Errorf("a master of the first release would not have the %s revoked", m.role)
			}
		}
		if slices.ContainsFunc(c.roster().Invites, func(i InviteInfo) bool { return isReadmission(i.ID) }) {
			c.Error("an invite that nobody can use is listed")
		}
	})
}

// replayedByFirstRelease applies a master's log without the commands that have been added since.
func (c *campus) replayedByFirstRelease(m *Master) records {
	replayed := &fsm{onPolicy: func(policy) {}}
	for index := uint64(1); index <= m.consensus.LastIndex(); index++ {
		var entry raft.Log
		var cmd command
		c.check(m.consensus.store.GetLog(index, &entry))
		if entry.Type == raft.LogCommand {
			c.check(json.Unmarshal(entry.Data, &cmd))
			cmd.Reinstate, cmd.Renewed, cmd.Prune, cmd.Release = "", nil, nil, nil
			replayed.apply(cmd)
		}
	}
	return replayed.records
}

func TestRefusedAndRepeatedCallsCostNoWrite(t *testing.T) {
	inCampus(t, func(c *campus) {
		master := c.add(RoleMaster, 1)[0].master
		enrol := func(text string, key byte) error {
			parsed, err := parseInvite(text)
			c.check(err)
			request := enrolRequest{Secret: parsed.Secret, Key: slices.Repeat([]byte{key}, ed25519.PublicKeySize)}
			_, err = master.handleEnrol(c.Context(), nil, caller{}, request)
			return err
		}
		expired, once, withdrawn := c.invite(InviteTerms{Life: time.Second}), c.invite(InviteTerms{Uses: 1}), c.invite(InviteTerms{})
		parsed, _ := parseInvite(withdrawn)
		c.check(errors.Join(enrol(once, 1), master.Revoke(c.Context(), inviteID(parsed.Secret))))
		time.Sleep(time.Minute)

		before := master.consensus.LastIndex()
		c.wantError(enrol(expired, 2), "expired")
		c.wantError(enrol(once, 2), "used up")
		c.wantError(enrol(withdrawn, 2), "withdrawn")
		c.check(enrol(once, 1))
		c.check(requestCertificate(c.Context(), master.masters, routeRenew, nothing{}))
		c.check(requestCertificate(c.Context(), master.masters, routeRenew, nothing{}))
		if writes := master.consensus.LastIndex() - before; writes != 1 {
			c.Errorf("there were %d writes, want 1 for the first renewal", writes)
		}
	})
}

func TestLongGoneMembersAndExpiredInvitesArePruned(t *testing.T) {
	inCampus(t, func(c *campus) {
		active, gone := twoSides(c, 1)
		founder, banned := c.leader(), c.add(RoleClient, 1)[0]
		c.check(founder.master.Revoke(c.Context(), banned.id()))
		c.invite(InviteTerms{Life: 10 * keepMembersFor})
		servers := append(c.running(RoleParent), founder)
		// Members with no renewal on record, as an earlier release left them, get their whole time from now.
		c.switchOff(2*keepMembersFor, servers...)
		time.Sleep(time.Minute)
		if roster := c.roster(); len(roster.Members) != 6 || len(roster.Invites) != 1 {
			c.Fatalf("there are %d members and %d invites, want 6 and 1", len(roster.Members), len(roster.Invites))
		}
		for range 2 {
			c.switchOff(keepMembersFor*2/3, append(servers, active)...)
			time.Sleep(time.Minute)
		}
		if c.listed(gone).ID != "" || isReadmission(c.listed(active).Invite) || !c.listed(banned).Revoked || len(c.roster().Members) != 5 {
			c.Errorf("the members are %+v", c.roster().Members)
		}
		gone.start()
		c.within(time.Minute, "its return", func() bool { return gone.finds(active, "video") && c.listed(gone).Role == RoleClient })
	})
}

func TestFullRosterTakesNoMore(t *testing.T) {
	inCampus(t, func(c *campus) {
		master := c.add(RoleMaster, 1)[0].master
		open, _ := parseInvite(c.invite(InviteTerms{}))
		master.fsm.mu.Lock()
		for i := range maxMembers {
			master.fsm.Members[fmt.Sprint(i)] = MemberInfo{Role: RoleMaster}
			master.fsm.Invites[fmt.Sprint(i%maxInvites)] = InviteInfo{Expires: time.Now()}
		}
		master.fsm.mu.Unlock()
		_, err := master.handleEnrol(context.Background(), nil, caller{}, enrolRequest{open.Secret, make([]byte, ed25519.PublicKeySize)})
		c.wantError(err, "limit of 100000 members")
		_, err = master.Invite(c.Context(), InviteTerms{})
		c.wantError(err, "limit of 50000 invites")
	})
}
