package peerrelay_test

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/member/peerrelay"
)

var quiet = slog.New(slog.DiscardHandler)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func background(t testing.TB, run func(context.Context)) {
	var running sync.WaitGroup
	running.Go(func() { run(t.Context()) })
	t.Cleanup(running.Wait)
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for", what)
		}
	}
}

// campus is a master whose parent relays.
type campus struct {
	testing.TB
	master *coordinator.Master
	relay  member.Contact
}

func newCampus(t testing.TB, limits coordinator.RelayLimits) *campus {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	address := listener.Addr().String()
	master := must(coordinator.NewMaster(coordinator.MasterOptions{Dir: t.TempDir(), Address: address, Relay: limits, Log: quiet}))
	background(t, func(ctx context.Context) { master.Run(ctx, listener) })
	return &campus{t, master, member.Contact{ID: master.ID(), Address: address}}
}

func (c *campus) stats() coordinator.RelayStats { return c.master.Parent().RelayStats() }

func (c *campus) enrol(role coordinator.Role) *coordinator.Identity {
	invite := must(c.master.Invite(c.Context(), coordinator.InviteTerms{Role: role}))
	identity := must(coordinator.OpenIdentity(c.TempDir(), invite, role))
	ctx, stop := context.WithCancel(c.Context())
	var enrolling sync.WaitGroup
	enrolling.Go(func() { coordinator.NewMember(identity, coordinator.MemberOptions{Log: quiet}).Run(ctx) })
	defer enrolling.Wait()
	defer stop()
	eventually(c, "enrolment", identity.Enrolled)
	return identity
}

// laptop is a member and its sessions.
type laptop struct {
	*coordinator.Identity
	*peerrelay.Client
	contact member.Contact // it has no address
}

func (c *campus) laptop(identity *coordinator.Identity) laptop {
	sessions := peerrelay.NewClient(func(ctx context.Context, relay member.Contact) (net.Conn, error) {
		return identity.DialMember(ctx, relay.ID, relay.Address)
	})
	c.Cleanup(sessions.Close)
	return laptop{identity, sessions, member.Contact{ID: identity.ID(), Relay: c.relay.Address, RelayID: c.relay.ID}}
}

// holder is attached, and serves handler both through the relay and at the address returned.
func (c *campus) holder(handler http.HandlerFunc) (laptop, string) {
	l := c.laptop(c.enrol(coordinator.RoleClient))
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	server := member.Server{Identity: l.Identity, Handler: handler, MaxConnections: 100, Relayed: l.Listener(), Log: quiet}
	background(c, func(ctx context.Context) { server.Run(ctx, listener) })
	must(l.Attach(c.Context(), c.relay))
	return l, listener.Addr().String()
}

// caller calls other members through the relay only.
func (c *campus) caller() (laptop, *member.Client) {
	l := c.laptop(c.enrol(coordinator.RoleClient))
	client := member.NewClientWith(member.Through(l.Identity, l.Open), member.Pool{PerMember: 4})
	c.Cleanup(client.CloseIdleConnections)
	return l, client
}
