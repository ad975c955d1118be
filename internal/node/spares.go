package node

import (
	"context"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/fetch"
	"github.com/potluck-cache/potluck/internal/peer"
	"github.com/potluck-cache/potluck/internal/wait"
)

const (
	// giveEvery is short because a laptop is often shut soon after its video ends.
	giveEvery        = 30 * time.Second
	findKeepersEvery = 5 * time.Minute
)

// exchangeSpares has a gateway keep spare copies, and a client give them.
func (c *Client) exchangeSpares(campus *fetch.Campus) {
	switch {
	case c.config.NoSpares:
	case c.Identity.Role() != coordinator.RoleGateway:
		c.giver = &peer.Giver{Server: c.uploader, Peers: campus.Peers}
		campus.OnStored = c.giver.Note
		c.loop(c.keepGivingSpares)
	case !c.config.Strict: // it would refuse every client's chunk
		keeper := peer.NewKeeper(campus.Peers)
		c.uploader.Keeper, campus.KeepsSpares = keeper, true
		c.Member.SetKeepsSpares(true)
		c.admin.Counter("potluck_spare_bytes_total", "Media bytes taken from clients as spare copies.", func() float64 { return float64(keeper.Kept()) })
	}
}

func (c *Client) keepGivingSpares(ctx context.Context) {
	var found time.Time
	for wait.For(ctx, wait.Jitter(giveEvery)) {
		if !c.giver.Due() || !c.Member.Online() {
			continue
		}
		if time.Since(found) > findKeepersEvery && c.Member.FindKeepers(ctx) == nil {
			found = time.Now()
		}
		c.giver.Give(ctx, c.Member.KeeperOf)
	}
}

// GiveSpares offers the gateways what has lately been stored, without waiting for the next round.
func (c *Client) GiveSpares(ctx context.Context) error {
	err := c.Member.FindKeepers(ctx)
	if err == nil && c.giver != nil {
		c.giver.Give(ctx, c.Member.KeeperOf)
	}
	return err
}

// withSpares adds the spare copies of videos that are to be deleted.
func (c *Client) withSpares(ids ...string) []string {
	for _, id := range ids {
		if spare, held := c.Store.Video(coordinator.SpareID(coordinator.KeyOf(id))); held {
			ids = append(ids, spare.ID)
		}
	}
	return ids
}
