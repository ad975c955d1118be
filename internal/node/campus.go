package node

import (
	"context"
	"errors"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/cache/eviction"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/cache/peer"
)

// joinCampus sets up the client's side of its campus. It returns nil if it has none.
func (c *Client) joinCampus() (*fetch.Campus, error) {
	identity, err := coordinator.OpenIdentity(c.Dir, c.config.Join, coordinator.RoleClient, coordinator.RoleGateway)
	if errors.Is(err, coordinator.ErrNoCampus) || c.sharedPort != nil {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	if !identity.Enrolled() {
		c.Log.Info("joining a campus: its operator, or a determined member, can work out which public videos you hold; --no-share prevents that")
	}
	listener, err := c.listen("peer-listen", c.config.PeerListen, ":8418")
	if err != nil {
		return nil, err
	}
	identity.Dial = c.Dial
	c.Identity = identity
	c.PeerAddress = fromHere(listener.Addr())
	c.Member = coordinator.NewMember(identity, coordinator.MemberOptions{
		Address: advertised(c.config.Advertise, listener.Addr()), Private: c.config.NoShare, Served: c.traffic, Counts: c.youTubeCounts, Log: c.Log,
	})
	campus := &fetch.Campus{
		Member: c.Member, Peers: peer.NewClient(identity, c.Log), Promises: &peer.Promises{}, Patience: time.Duration(c.config.PeerPatience),
	}
	c.uploader = peer.NewServer(peer.ServerOptions{
		Identity: identity, Promises: campus.Promises, Open: c.sharing,
		MaxRate: int64(c.config.MaxUpload), MaxUploads: c.config.MaxUploads, Log: c.Log,
	})
	c.actOnAudits(campus)
	c.exchangeSpares(campus)
	c.ready = c.Member.Ready
	c.loop(c.Member.Run)
	c.loop(c.keepCountingCopies)
	c.serve(func(ctx context.Context) error { return c.uploader.Run(ctx, listener) })
	c.onStopCall(campus.Peers.Close)
	return campus, nil
}

func (c *Client) sharing() bool { return c.settings().Share && !c.paused() && c.Member.Online() }

func (c *Client) keepCountingCopies(ctx context.Context) {
	for wait.For(ctx, wait.Jitter(eviction.CountEvery)) {
		if usage := c.Store.Usage(); usage.Bytes > usage.MaxSize/2 {
			_ = c.CountCopies(ctx) // without it, eviction goes by use alone
		}
	}
}

// CountCopies tells eviction how plentiful the videos next in line are on campus.
func (c *Client) CountCopies(ctx context.Context) error {
	ids := c.Store.NextToEvict(eviction.CountOf)
	if len(ids) == 0 || !c.settings().Share {
		return nil
	}
	copies, err := c.Member.Copies(ctx, ids)
	if err != nil {
		return err
	}
	for i, id := range ids {
		c.Store.SetCopies(id, copies[i])
	}
	return nil
}
