package coordinator

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"
)

// twoSides returns a holder and a requester under different parents.
func twoSides(c *campus, masters int) (holder, requester *machine) {
	c.add(RoleMaster, masters)
	c.add(RoleParent, 2)
	members := c.add(RoleClient, 2)
	if members[0].member.Parent() == members[1].member.Parent() {
		c.Fatal("both members have one parent")
	}
	members[0].hold("video", true)
	c.within(time.Second, "the first look-up", func() bool { return members[1].finds(members[0], "video") })
	return members[0], members[1]
}

func TestLookupsAcrossParentsSurviveTheLeader(t *testing.T) {
	inCampus(t, func(c *campus) {
		holder, requester := twoSides(c, 3)
		for round := range 5 {
			// No parent has cached this one, so only a master can name its holder.
			video := fmt.Sprint("video ", round)
			holder.hold(video, true)
			time.Sleep(time.Second)
			leader, killed := c.leader(), time.Now()
			leader.crash()
			c.within(5*time.Second-time.Since(killed), "a look-up across parents", func() bool { return requester.finds(holder, video) })
			c.Logf("round %d: %s", round, time.Since(killed))
			leader.start()
			time.Sleep(12 * time.Second)
		}
	})
}

func TestParentsServeTheirOwnWithoutAQuorum(t *testing.T) {
	inCampus(t, func(c *campus) {
		holder, requester := twoSides(c, 3)
		neighbour := c.add(RoleClient, 2)
		near := neighbour[slices.IndexFunc(neighbour, func(m *machine) bool { return m.member.Parent() == holder.member.Parent() })]
		masters := c.running(RoleMaster)
		masters[0].crash()
		masters[1].crash()
		time.Sleep(time.Minute)
		holder.hold("new", true)
		c.within(time.Second, "a look-up within the parent", func() bool { return near.finds(holder, "new") })
		if requester.finds(holder, "video") {
			c.Error("a parent with no master named another's client")
		}
		if _, err := masters[2].master.Invite(c.Context(), InviteTerms{}); err == nil {
			c.Error("a lone master made an invite")
		}
		masters[0].start()
		c.within(10*time.Second, "a look-up across parents", func() bool { return requester.finds(holder, "new") })
	})
}

func TestClientsSpreadWhenAParentFailsAndWhenItReturns(t *testing.T) {
	inCampus(t, func(c *campus) {
		c.add(RoleMaster, 1)
		parents, invite := c.add(RoleParent, 3), c.invite(InviteTerms{})
		for range 72 {
			c.prepare(RoleClient, invite).start()
		}
		spread := func(among []*machine, least, most int) func() bool {
			return func() bool {
				total := 0
				for _, p := range among {
					if total += p.parent.Clients(); p.parent.Clients() < least || p.parent.Clients() > most {
						return false
					}
				}
				return total == 72
			}
		}
		c.within(5*time.Second, "an even mass join", spread(parents, 23, 25))
		parents[0].crash()
		c.within(10*time.Second, "an even rejoin", spread(parents[1:], 33, 39))
		parents[0].start()
		c.within(time.Minute, "clients for the parent that returned", spread(parents, 15, 30))
	})
}

func TestLaptopSleepsMovesAndSendsOnlyChanges(t *testing.T) {
	inCampus(t, func(c *campus) {
		laptop, requester := twoSides(c, 1)
		for i := range 5000 {
			laptop.hold(fmt.Sprint(i), true)
		}
		time.Sleep(heartbeatEvery)
		c.net.setCut(laptop.host(), "*", true)
		time.Sleep(silenceLimit + time.Millisecond)
		if laptop.member.Online() || requester.finds(laptop, "video") {
			c.Fatal("a laptop that is away still counts as on campus")
		}
		if err := laptop.member.Delete(c.Context(), "7"); !errors.Is(err, ErrOffline) {
			c.Errorf("a deletion off campus gave %v", err)
		}
		laptop.hold("new", true)
		time.Sleep(5 * time.Minute)

		laptop.moved.Store(new("10.9.9.9"))
		c.within(lastRetry+4*callTimeout, "being found at the new address", func() bool { return requester.finds(laptop, "new") })
		if !requester.finds(laptop, "4999") || requester.finds(laptop, "7") {
			c.Error("the list is wrong after the sleep")
		}
		if sent := c.net.sentBy(laptop.host()); sent > 10_000 {
			c.Errorf("it sent %d bytes, and its whole list takes 125,000", sent)
		}
	})
}

func TestLaptopThatWakesToNoMasterAndADeadParentFindsAnother(t *testing.T) {
	inCampus(t, func(c *campus) {
		laptop, neighbour := twoSides(c, 1)
		parents := c.running(RoleParent)
		own := parents[slices.IndexFunc(parents, func(p *machine) bool { return p.address() == laptop.member.Parent() })]
		c.net.setCut(laptop.host(), "*", true)
		own.crash()
		c.leader().crash()
		time.Sleep(time.Minute)
		c.net.setCut(laptop.host(), "*", false)
		c.within(lastRetry+8*callTimeout, "being found under the other parent", func() bool { return neighbour.finds(laptop, "video") })
	})
}

func TestDeadParentDelaysADeletionOnlyUntilItIsDeclaredDead(t *testing.T) {
	inCampus(t, func(c *campus) {
		holder, requester := twoSides(c, 1)
		parents := c.running(RoleParent)
		parents[slices.IndexFunc(parents, func(p *machine) bool { return p.address() == requester.member.Parent() })].crash()
		started := time.Now()
		c.check(holder.member.Delete(c.Context(), "video"))
		if took := time.Since(started); took < silenceLimit-2*time.Second || took > silenceLimit+time.Second {
			c.Errorf("the deletion took %s", took)
		}
	})
}

func TestClaimsFormOneTreeAcrossParents(t *testing.T) {
	inCampus(t, func(c *campus) {
		c.add(RoleMaster, 1)
		c.add(RoleParent, 3)
		members, followers := c.add(RoleClient, 14), map[string]int{}
		claim := func(m *machine, avoid ...string) string {
			leader, err := m.member.Claim(c.Context(), Claim{Key: KeyOf("stretch"), End: 100, Avoid: avoid})
			if c.check(err); leader == nil {
				return ""
			}
			return leader.ID
		}
		for _, m := range members {
			followers[claim(m)]++
		}
		if followers[""] != 1 || slices.ContainsFunc(members, func(m *machine) bool { return followers[m.id()] > fanOut }) {
			c.Errorf("followers: %v", followers)
		}
		// When the fetcher fails, the next in line replaces it and the others follow that one.
		first := members[0].id()
		if claim(members[1], first) != "" || claim(members[2], first) != members[1].id() {
			c.Error("the claimant was not replaced by exactly one")
		}
	})
}
