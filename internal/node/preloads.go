package node

import (
	"context"
	"fmt"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/member/schedule"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/preload"
	"github.com/potluck-cache/potluck/internal/ui/api"
)

// followPreloads has a gateway fetch and pin the operator's lists.
func (c *Client) followPreloads() {
	if c.Identity == nil || c.Identity.Role() != coordinator.RoleGateway {
		return
	}
	runner := &preload.Runner{
		Dir: c.Dir, Poll: c.Member.PollPreloads, Store: c.Store, Listed: c.listed.Match, Paused: c.settings.Paused, Log: c.Log,
		Shares: func() bool { return c.settings.Values().Share },
		Fetch: func(ctx context.Context, request preload.Request, report func(preload.Progress)) (preload.Progress, error) {
			return preload.Run(ctx, c.Cache, request, report)
		},
	}
	c.loop(runner.Run)
}

func (m *Master) describePreloads(ctx context.Context, status *api.Status) {
	if status.Master.Campus == nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, api.LeaderTimeout)
	defer cancel()
	overview, _ := m.Coordinator.Preloads(ctx) // trouble with the masters has a notice of its own
	for _, list := range overview.Lists {
		if failed := list.Count(schedule.Failed); failed > 0 {
			status.Notice(fmt.Sprintf("Preload list %s has failed for %d of its %d URLs: `potluck preload` says why.",
				list.ID, failed, len(list.URLs)))
		}
	}
}
