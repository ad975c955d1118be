package coordinator

import (
	"crypto/tls"
	"encoding/binary"
	"encoding/json"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

func (c *campus) wantError(err error, want string) {
	c.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		c.Errorf("got %v, want an error with %q", err, want)
	}
}

func (c *campus) roster() Roster {
	c.Helper()
	roster, err := c.leader().master.Roster(c.Context())
	c.check(err)
	return roster
}

func TestInvitesRunOutExpireAndCanBeWithdrawn(t *testing.T) {
	inCampus(t, func(c *campus) {
		c.add(RoleMaster, 1)
		c.add(RoleParent, 1)
		join := func(invite string) error {
			m := c.prepare(RoleClient, invite)
			m.start()
			c.within(5*time.Second, "an attempt", m.member.Ready)
			return m.member.Problem()
		}
		once, brief := c.invite(InviteTerms{Uses: 1}), c.invite(InviteTerms{Life: time.Minute})
		c.check(errors.Join(join(once), join(" \r\n"+brief+"\r\n")))
		c.wantError(join(once), "used up")
		time.Sleep(time.Minute)
		c.wantError(join(brief), "expired")

		withdrawn := c.invite(InviteTerms{})
		invites := c.roster().Invites
		c.check(c.leader().master.Revoke(c.Context(), invites[len(invites)-1].ID))
		c.wantError(join(withdrawn), "withdrawn")

		_, err := OpenIdentity(c.TempDir(), once, RoleParent)
		c.wantError(err, "potluck invite --role parent")
		_, err = OpenIdentity(c.TempDir(), once[:len(once)-9], RoleClient)
		c.wantError(err, "invite")
	})
}

func TestRevokedMemberIsShutOutEverywhere(t *testing.T) {
	inCampus(t, func(c *campus) {
		holder, requester := twoSides(c, 1)
		signature := holder.identity.Sign([]byte("receipt"))
		_, err := requester.identity.Verify([]byte("receipt"), signature)
		c.check(err)
		c.check(c.leader().master.Revoke(c.Context(), holder.id()))
		c.within(time.Second, "its name going", func() bool { return !requester.finds(holder, "video") })
		time.Sleep(2 * heartbeatEvery)
		c.wantError(holder.member.Problem(), "revoked")
		_, err = requester.identity.Verify([]byte("receipt"), signature)
		c.wantError(err, "revoked")
		c.wantError(c.leader().master.Revoke(c.Context(), "nobody"), "potluck members")
	})
}

func TestCertificatesRenewEvenAfterASummerOff(t *testing.T) {
	for name, away := range map[string]time.Duration{"nearly expired": 70 * 24 * time.Hour, "expired": 120 * 24 * time.Hour} {
		t.Run(name, func(t *testing.T) {
			inCampus(t, func(c *campus) {
				holder, requester := twoSides(c, 3)
				for _, m := range c.machines {
					m.crash()
				}
				time.Sleep(away)
				for _, m := range c.machines {
					m.start()
				}
				c.within(2*renewRetry, "new certificates", func() bool {
					return !slices.ContainsFunc(c.machines, func(m *machine) bool { return time.Until(m.identity.current.Load().cert.Leaf.NotAfter) < 2*renewWithin })
				})
				c.within(2*lastRetry, "a look-up", func() bool { return requester.finds(holder, "video") })
			})
		})
	}
}

func TestMastersAreAddedAndRemovedAndMembersFollow(t *testing.T) {
	inCampus(t, func(c *campus) {
		holder, requester := twoSides(c, 1)
		founder := c.leader()
		c.wantError(founder.master.Revoke(c.Context(), founder.id()), "only master")
		// The later masters must start from a snapshot.
		compact := founder.master.consensus.ReloadableConfig()
		compact.TrailingLogs = 0
		c.check(errors.Join(founder.master.consensus.ReloadConfig(compact), founder.master.consensus.Snapshot().Error()))
		others := c.add(RoleMaster, 4)
		sixth := c.prepare(RoleMaster, c.invite(InviteTerms{Role: RoleMaster}))
		sixth.start()
		c.within(10*time.Second, "an attempt", sixth.master.Ready)
		c.wantError(sixth.master.Problem(), "already has 5 masters")
		sixth.crash()
		time.Sleep(syncEvery)

		c.check(others[0].master.Revoke(c.Context(), founder.id()))
		c.check(others[0].master.Revoke(c.Context(), others[3].id()))
		founder.crash()
		holder.hold("later", true)
		c.within(10*time.Second, "a look-up with the founder gone", func() bool { return requester.finds(holder, "later") })
		overview, err := others[1].master.Overview(c.Context())
		c.check(err)
		if len(overview.Masters) != 3 || len(c.roster().Members) != 10 {
			c.Errorf("there are %d masters and %d members", len(overview.Masters), len(c.roster().Members))
		}
		c.add(RoleClient, 1)
	})
}

func TestBackupRestoresTheCampusOnANewMachine(t *testing.T) {
	inCampus(t, func(c *campus) {
		holder, requester := twoSides(c, 1)
		lost, banned, invite := c.leader(), c.add(RoleClient, 1)[0], c.invite(InviteTerms{})
		c.check(lost.master.Revoke(c.Context(), banned.id()))
		backup, err := lost.master.Backup(c.Context())
		c.check(err)
		late := c.add(RoleClient, 1)[0]
		late.hold("late", true)
		lost.crash()

		c.wantError(Restore(lost.dir, backup), "empty --data folder")
		c.wantError(Restore(c.TempDir(), backup[:len(backup)/2]), "potluck backup")
		restored := c.prepare(RoleMaster, "")
		restored.moved.Store(new(lost.host()))
		c.check(Restore(restored.dir, backup))
		restored.start()
		joiner := c.prepare(RoleClient, invite)
		joiner.start()
		c.within(20*time.Second, "the campus working again", func() bool { return requester.finds(holder, "video") && joiner.finds(late, "late") })
		if !restored.identity.Revoked(banned.id()) {
			c.Error("a revocation was lost")
		}
	})
}

func TestEachRouteChecksTheRoleAndTheVersion(t *testing.T) {
	inCampus(t, func(c *campus) {
		client, _ := twoSides(c, 1)
		master, parent := c.leader(), c.running(RoleParent)[0]
		status := func(from *machine, to *machine, path string) int {
			via := from.identity.clientFor(anyRole, 1)
			defer via.CloseIdleConnections()
			_, err := call[json.RawMessage](c.Context(), via, to.address(), path, nothing{})
			if refusal, ok := errors.AsType[*Refusal](err); ok {
				return refusal.Status
			}
			c.check(err)
			return http.StatusOK
		}
		operators := []string{routeRegister, routeInvite, routeRevoke, routeReinstate, routeRoster, routeOverview, routeSetting, routeBackup}
		for from, paths := range map[*machine][]string{client: append(operators, routeSync, routeMasterLookup, routeMasterClaim, routeMasterDelete, routeMasterCopies, routeAccusations, routeVerdict), parent: operators} {
			for _, path := range paths {
				if got := status(from, master, path); got != http.StatusForbidden {
					c.Errorf("a %s calling %s got %d", from.role, path, got)
				}
			}
		}
		if got := status(client, parent, "/v2/parent/lookup"); got != http.StatusUpgradeRequired {
			c.Errorf("a later version got %d", got)
		}
		// Within a version fields are only added, so a later member's must be ignored.
		_, err := call[Found](c.Context(), client.member.client, parent.address(), routeLookup, map[string]any{"video": KeyOf("video"), "tomorrow": true})
		c.check(err)
	})
}

func TestMemberCannotSpeakForAnother(t *testing.T) {
	inCampus(t, func(c *campus) {
		holder, other := twoSides(c, 1)
		_, err := call[nothing](c.Context(), other.member.client, holder.member.Parent(), routeDelete, deleteRequest{Member: holder.id(), Videos: []Key{KeyOf("video")}})
		c.check(err)
		_, err = other.member.sendReport(c.Context(), holder.member.Parent(), report{Member: holder.id(), Address: ":8000", Whole: true}, time.Second)
		c.check(err)
		for _, parent := range c.running(RoleParent) {
			if !slices.Contains(parent.names("video"), holder.id()) {
				c.Error("another member removed the holding")
			}
		}
	})
}

func TestLookupsAreLimitedAndNameFew(t *testing.T) {
	inCampus(t, func(c *campus) {
		c.add(RoleMaster, 1)
		c.add(RoleParent, 1)
		members := c.add(RoleClient, 7)
		for _, m := range members {
			m.hold("video", true)
		}
		time.Sleep(time.Second)
		for answered := 0; ; answered++ {
			found, err := members[0].member.Lookup(c.Context(), "video", nil)
			if err != nil || answered > lookupBurst {
				c.wantError(err, "too often")
				break
			}
			if len(found.Holders) != maxNamed {
				c.Fatalf("%d holders were named", len(found.Holders))
			}
		}
	})
}

func TestNewerMembershipIsRefused(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, membershipFile), []byte(`{"format": 99}`), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := OpenIdentity(dir, "", RoleClient); err == nil || !strings.Contains(err.Error(), "upgrade Potluck") {
		t.Errorf("got %v", err)
	}
}

func FuzzInvite(f *testing.F) {
	f.Add(invite{Masters: []string{"10.0.0.1:8419"}, Fingerprint: make([]byte, 32), Role: RoleClient, Secret: make([]byte, 16)}.String())
	f.Fuzz(func(t *testing.T, text string) {
		if parsed, err := parseInvite(text); err == nil {
			if again, err := parseInvite(parsed.String()); err != nil || again.String() != parsed.String() {
				t.Errorf("it does not read back: %v", err)
			}
		}
	})
}

func TestAdvertisedAddressIsNamedOnlyIfTheMemberAnswersThere(t *testing.T) {
	inCampus(t, func(c *campus) {
		member, requester := twoSides(c, 1)
		named := func() string {
			time.Sleep(reproveAfter + 2*heartbeatEvery)
			found, err := requester.member.Lookup(c.Context(), "video", nil)
			c.check(err)
			return found.Holders[0].Address
		}
		var calls atomic.Int64
		for address, answers := range map[string]bool{"10.7.7.7:80": false, "10.8.8.8:8000": true} {
			listener := c.net.listen(address)
			defer listener.Close()
			go func() {
				for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
					if calls.Add(1); answers {
						tls.Server(conn, &tls.Config{Certificates: []tls.Certificate{*member.identity.current.Load().cert}}).Handshake()
					}
					conn.Close()
				}
			}()
			member.member.mu.Lock()
			member.member.options.Address = address
			member.member.mu.Unlock()
			calls.Store(0)
			if got := named(); (got == address) != answers || calls.Load() > 2 {
				c.Errorf("advertising %s, it was named at %s after %d calls there", address, got, calls.Load())
			}
		}
	})
}

func TestAnnouncementsAndClaimsAreLimited(t *testing.T) {
	inCampus(t, func(c *campus) {
		member, _ := twoSides(c, 1)
		parents := c.running(RoleParent)
		parent, from := parents[0].parent, caller{id: member.id(), role: RoleClient, host: member.host()}
		flood := heartbeat{report: report{Address: ":1", Whole: true, Version: 1 << 62, Added: make([]Key, maxClientHoldings+1)}}
		for i := range flood.Added {
			binary.BigEndian.PutUint32(flood.Added[i][:], uint32(i))
		}
		_, err := parent.handleHeartbeat(c.Context(), from, flood)
		c.wantError(err, "at most 100000 videos")
		_, err = parent.handleHeartbeat(c.Context(), from, flood)
		c.wantError(err, "too often")
		parent.mu.Lock()
		parent.limitsOf(from).claims.AllowN(time.Now(), claimBurst)
		parent.mu.Unlock()
		_, err = parent.handleClaim(c.Context(), from, claimRequest{})
		c.wantError(err, "too often")
	})
}
