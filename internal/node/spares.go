package node

import (
	"context"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/cache/peer"
)

// exchangeSpares has a gateway keep spare copies, and a client give them.
func (c *Client) exchangeSpares(campus *fetch.Campus) {
	switch {
	case c.config.NoSpares:
	case c.Identity.Role() != coordinator.RoleGateway:
		c.giver = &peer.Giver{Server: c.uploader, Peers: campus.Peers, Keepers: c.Member}
		campus.OnStored = c.giver.Note
		c.loop(c.giver.Run)
	case !c.config.Strict: // it would refuse every client's chunk
		keeper := peer.NewKeeper(campus.Peers)
		c.uploader.Keeper, campus.KeepsSpares = keeper, true
		c.Member.SetKeepsSpares(true)
		c.admin.Counter("potluck_spare_bytes_total", "Media bytes taken from clients as spare copies.", func() float64 { return float64(keeper.Kept()) })
	}
}

// GiveSpares offers the gateways what has lately been stored, without waiting for the next round.
func (c *Client) GiveSpares(ctx context.Context) error {
	err := c.Member.FindKeepers(ctx)
	if err == nil && c.giver != nil {
		c.giver.Give(ctx)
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
