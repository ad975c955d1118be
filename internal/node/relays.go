package node

import (
	"context"
	"net"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/member/peerrelay"
	"github.com/potluck-cache/potluck/internal/ui/api"
)

const (
	// On a campus of up to smallCampus, even members that were reached directly stay
	// attached, for whoever the tries missed. On a larger one that costs a relay too much memory.
	smallCampus = 500
	// tryLife outlasts two of a parent's checks.
	tryLife = 15 * time.Minute
)

func relayLimits(config configs.Relay) coordinator.RelayLimits {
	if config.NoRelay {
		return coordinator.RelayLimits{}
	}
	return coordinator.RelayLimits{Rate: int64(config.RelayRate), Connections: config.RelayConnections}
}

func (c *Client) relays() bool {
	return c.Identity.Role() == coordinator.RoleGateway && relayLimits(c.config.Relay).Connections > 0
}

// useRelays lets this member reach others, and be reached, through relays.
func (c *Client) useRelays() {
	sessions := peerrelay.NewClient(func(ctx context.Context, relay member.Contact) (net.Conn, error) {
		return c.Identity.DialMember(ctx, relay.ID, relay.Address)
	})
	c.onStopCall(sessions.Close)
	c.peers.UseRelays(c.Identity, sessions.Open)
	c.uploader.Relayed = sessions.Listener()
	attacher := &peerrelay.Attacher{Client: sessions, Plan: c.planRelays, OnChange: c.Member.SetRelay, Log: c.Log}
	c.loop(attacher.Run)
	for _, reach := range api.Reaches {
		c.admin.Flag("potluck_reach", "How other members reach this one.", func() bool { return c.reach() == reach }, "reach", string(reach))
	}
}

func (c *Client) reach() api.Reach {
	paths, _ := c.Member.Paths()
	return api.ReachOf(paths)
}

func (c *Client) tryNeighbour(ctx context.Context, neighbour coordinator.Holder) bool {
	return c.peers.Try(ctx, member.Contact(neighbour))
}

func (c *Client) planRelays() (peerrelay.Plan, <-chan struct{}) {
	paths, changed := c.Member.Paths()
	plan := peerrelay.Plan{Moves: paths.Moves}
	// A neighbour that falsely says it got through must not talk this member out of its relay.
	direct := paths.Reach == coordinator.ReachDirect && time.Since(c.uploader.LastTried()) < tryLife
	if !c.willUpload() || direct && c.Member.Peers() >= smallCampus {
		return plan, changed
	}
	for _, relay := range paths.Relays {
		plan.Relays = append(plan.Relays, member.Contact(relay))
	}
	return plan, changed
}

// startRelay has a gateway relay for other members, and feed crowds of them.
func (c *Client) startRelay() {
	relay := peerrelay.NewServer(c.Identity, peerrelay.Limits(relayLimits(c.config.Relay)))
	feed := peer.NewFeed(c.Identity, relay)
	c.uploader.Relay, c.uploader.Feed = relay, feed
	c.loop(relay.Run)
	c.loop(feed.Run)
	c.publishRelay(func() coordinator.RelayStats { return coordinator.RelayStats(relay.Stats()) })
	c.admin.Counter("potluck_feed_taken_bytes_total", "Media bytes taken from members, to be passed to all who asked.",
		func() float64 { return float64(feed.Taken()) })
}

func (n *Node) publishRelay(stats func() coordinator.RelayStats) {
	n.admin.Gauge("potluck_relay_members", "Members that have a session with the relay.", func() float64 { return float64(stats().Members) })
	n.admin.Gauge("potluck_relay_streams", "Open streams between members.", func() float64 { return float64(stats().Streams) })
	n.admin.Counter("potluck_relay_bytes_total", "Bytes relayed or fed.", func() float64 { return float64(stats().Bytes) })
	n.admin.Counter("potluck_relay_refused_total", "Sessions and streams over a limit.", func() float64 { return float64(stats().Refused) })
	n.describe(func(_ context.Context, status *api.Status) { status.Relay = new(stats()) })
}
