package coordinator

import (
	"context"
	"log/slog"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/internal/member"
)

// checkedCampus has a parent that relays and checks reach, and members that try their neighbours.
func checkedCampus(c *campus) (parent *machine) {
	c.parents = func(o *ParentOptions) { o.CheckReach, o.Relay = true, RelayLimits{Connections: 10} }
	c.members = func(m *machine, o *MemberOptions) {
		o.Relaying = m.role == RoleGateway
		o.Try = func(ctx context.Context, to Holder) bool {
			conn, err := m.identity.Connect(ctx, to)
			if err == nil {
				conn.Close()
			}
			return err == nil
		}
		m.answerCalls()
	}
	c.add(RoleMaster, 1)
	return c.add(RoleParent, 1)[0]
}

// answerCalls gives a member a peer port until the test ends.
func (m *machine) answerCalls() {
	server := member.Server{Identity: m.identity, Handler: http.NotFoundHandler(), MaxConnections: 100, Log: slog.New(slog.DiscardHandler)}
	listener := m.campus.net.listen(m.address())
	var running sync.WaitGroup
	running.Go(func() { server.Run(m.campus.Context(), listener) })
	m.campus.Cleanup(running.Wait)
}

func (m *machine) shutPort() {
	m.campus.net.mu.Lock()
	defer m.campus.net.mu.Unlock()
	delete(m.campus.net.listeners, m.address())
}

func (m *machine) reach() string {
	paths, _ := m.member.Paths()
	return paths.Reach
}

func (m *machine) becomes(limit time.Duration, reach string) {
	m.campus.Helper()
	m.campus.within(limit, "the reach "+reach, func() bool { return m.reach() == reach })
}

func (m *machine) follows(key string, noFeed bool) (leader Holder) {
	m.campus.Helper()
	found, err := m.member.Claim(m.campus.Context(), Claim{Key: KeyOf(key), End: 1, NoFeed: noFeed})
	m.campus.check(err)
	if found != nil {
		leader = found.Holder
	}
	return leader
}

// keepApart lets only servers connect to the clients.
func (c *campus) keepApart(clients []*machine) {
	for _, a := range clients {
		for _, b := range clients {
			c.net.setCut(a.host(), b.host(), a != b)
		}
	}
}

// addIsolated starts clients that cannot connect to each other.
func (c *campus) addIsolated(count int) (clients []*machine) {
	invite := c.invite(InviteTerms{})
	for range count {
		clients = append(clients, c.prepare(RoleClient, invite))
	}
	c.keepApart(clients)
	for _, m := range clients {
		m.start()
	}
	return clients
}

func TestNeighboursFindIsolationThatTheParentCannot(t *testing.T) {
	inCampus(t, func(c *campus) {
		parent := checkedCampus(c)
		clients := c.addIsolated(3)
		for _, m := range clients {
			m.becomes(45*time.Second, ReachUnreachable)
		}
		if reached, err := clients[0].member.Reachable(c.Context()); !reached {
			c.Fatal("the parent's own call failed:", err)
		}
		clients[0].member.SetRelay(parent.id())
		clients[0].becomes(time.Second, ReachRelayed)
		c.within(time.Second, "the master's totals", func() bool {
			overview, _ := c.leader().master.Overview(c.Context())
			return overview.Reach == ReachTotals{Relayed: 1, Unreachable: 2}
		})

		c.net.heal()
		clients[0].becomes(3*recheckEvery, ReachDirect)
	})
}

func TestReachIsCheckedAgainAfterASleep(t *testing.T) {
	inCampus(t, func(c *campus) {
		checkedCampus(c)
		laptop := c.add(RoleClient, 3)[2]
		laptop.becomes(10*time.Second, ReachDirect)
		c.net.setCut(laptop.host(), "*", true)
		time.Sleep(2 * silenceLimit)
		laptop.shutPort()
		c.net.heal()
		laptop.becomes(30*time.Second, ReachUnreachable)
		if paths, _ := laptop.member.Paths(); paths.Moves != 1 {
			c.Errorf("it counts %d moves", paths.Moves)
		}
	})
}

func TestOneNeighboursWordOnlyMakesAMemberUseARelay(t *testing.T) {
	inCampus(t, func(c *campus) {
		parent := checkedCampus(c)
		c.add(RoleClient, 1)
		honest := c.members
		c.members = func(m *machine, o *MemberOptions) {
			honest(m, o)
			o.Try = func(context.Context, Holder) bool { return false }
		}
		c.add(RoleClient, 1)
		c.members = honest
		victim := c.add(RoleClient, 1)[0]
		for range 100 {
			time.Sleep(time.Second)
			if victim.reach() == ReachUnreachable {
				c.Fatal("one neighbour had a member given up on")
			}
		}
		victim.member.SetRelay(parent.id())
		victim.becomes(time.Second, ReachRelayed)
	})
}

func TestResultsThatWereNotAskedForAndRelaysThatWereNotOfferedAreIgnored(t *testing.T) {
	inCampus(t, func(c *campus) {
		parent := checkedCampus(c).parent
		victim := c.add(RoleClient, 3)[2]
		victim.becomes(10*time.Second, ReachDirect)
		r := heartbeat{
			report: report{Address: ":1", Relaying: true, paths: paths{Relay: "192.0.2.1:80", Reach: ReachDirect}},
			Paths:  &pathsReport{Attached: victim.id(), Tried: map[string]bool{victim.id(): false}},
		}
		_, err := parent.handleHeartbeat(c.Context(), caller{id: "stranger", role: RoleClient, host: "10.9.9.9"}, r)
		c.check(err)
		parent.mu.Lock()
		defer parent.mu.Unlock()
		if got := parent.own.members["stranger"].paths(); got != (paths{}) || len(parent.own.relaying) > 0 {
			c.Errorf("a member's own word was taken: %+v", got)
		}
		if got := parent.own.members[victim.id()].Reach; got != ReachDirect {
			c.Errorf("the victim is %q", got)
		}
	})
}

func TestLeadersAreOnlyMembersThatTheAskerCanReach(t *testing.T) {
	inCampus(t, func(c *campus) {
		parent := checkedCampus(c)
		clients := c.addIsolated(3)
		cutOff, relayed, asker := clients[0], clients[1], clients[2]
		relayed.member.SetRelay(parent.id())
		cutOff.becomes(45*time.Second, ReachUnreachable)
		asker.becomes(45*time.Second, ReachUnreachable)
		relayed.becomes(45*time.Second, ReachRelayed)
		c.members = func(m *machine, _ *MemberOptions) { m.answerCalls() }
		earlierRelease := c.add(RoleClient, 1)[0]

		cutOff.follows("a", false)
		if leader := relayed.follows("a", false); leader.ID != "" {
			c.Error("an unreachable member leads")
		}
		want := Holder{ID: relayed.id(), Address: relayed.address(), Relay: parent.address(), RelayID: parent.id(), Reach: ReachRelayed}
		if leader := asker.follows("a", false); leader != want {
			c.Errorf("a member that uses relays follows %+v", leader)
		}
		if leader := earlierRelease.follows("a", false); leader.ID != "" {
			c.Errorf("a member that knows no relays follows %+v", leader)
		}

		earlierRelease.follows("b", false)
		if leader := cutOff.follows("b", false); leader.ID != earlierRelease.id() {
			c.Errorf("an unreachable member follows %+v", leader)
		}
		earlierRelease.member.SetUploading(false)
		time.Sleep(time.Second)
		if leader := asker.follows("b", false); leader.ID != "" {
			c.Errorf("a member that has stopped uploading leads: %+v", leader)
		}
	})
}

func TestGatewayUnderAnotherParentIsTheRelayAndFlattensTheTree(t *testing.T) {
	inCampus(t, func(c *campus) {
		checkedCampus(c)
		gateway := c.add(RoleGateway, 1)[0]
		c.add(RoleParent, 1)
		clients := c.addIsolated(2 * fanOut)
		for _, m := range clients {
			c.within(10*time.Second, "the gateway to be offered first", func() bool {
				paths, _ := m.member.Paths()
				return len(paths.Relays) == 2 && paths.Relays[0] == Holder{ID: gateway.id(), Address: gateway.address()}
			})
			m.member.SetRelay(gateway.id())
		}
		clients[0].becomes(45*time.Second, ReachRelayed)
		time.Sleep(time.Second)
		for _, noFeed := range []bool{false, true} {
			key, followers := map[bool]string{false: "fed", true: "not fed"}[noFeed], 0
			for _, m := range clients {
				if leader := m.follows(key, noFeed); leader.ID == clients[0].id() && leader.Feeds {
					followers++
				}
			}
			if want := map[bool]int{false: len(clients) - 1, true: fanOut}[noFeed]; followers != want {
				c.Errorf("%s: the first claimant has %d followers, not %d", key, followers, want)
			}
		}

		// The other parent asks the master once, and then keeps its copy up to date.
		clients[0].hold("rare", true)
		for _, relay := range []Holder{{ID: gateway.id(), Address: gateway.address()}, {}} {
			clients[0].member.SetRelay(relay.ID)
			time.Sleep(time.Second)
			for _, m := range clients[1:] {
				if found, _ := m.member.Lookup(c.Context(), "rare", nil); len(found.Holders) != 1 || found.Holders[0].Relay != relay.Address {
					c.Errorf("a look-up names %+v", found.Holders)
				}
			}
		}
		if asked := c.leader().master.Lookups(); asked != 1 {
			c.Errorf("the master was asked %d times", asked)
		}
	})
}
