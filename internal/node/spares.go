package node

import (
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/cache/spares"
)

// startSpares has a gateway keep spare copies, and a client send them.
func (c *Client) startSpares(campus *fetch.Campus, peers *peer.Client) {
	if c.config.NoSpares {
		return
	}
	if c.Identity.Role() != coordinator.RoleGateway {
		c.Spares = &spares.Sender{Server: c.uploader, Peers: peers, Directory: c.Member}
		campus.OnStored = c.Spares.Note
		c.loop(c.Spares.Run)
		return
	}
	if c.config.Strict {
		return // it would refuse every client's chunk
	}
	receiver := spares.NewReceiver(c.Store)
	c.uploader.Spares = receiver
	campus.HasSpare = receiver.Has
	c.Member.SetKeepsSpares(true)
	c.admin.Counter("potluck_spare_bytes_total", "Media bytes taken from clients as spare copies.",
		func() float64 { return float64(receiver.Kept()) })
}
