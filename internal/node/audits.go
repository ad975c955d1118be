package node

import (
	"context"
	"sync/atomic"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/audit"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/ui/api"
)

// startAudits returns the campus's auditor, and acts on what it finds.
func (c *Client) startAudits(witnesses *audit.Witnesses) *audit.Auditor {
	isGateway := c.Identity.Role() == coordinator.RoleGateway
	enforcer := audit.NewEnforcer(witnesses, c.Member, c.Log)
	auditor := audit.NewAuditor(witnesses, enforcer, isGateway)
	c.onStopCall(auditor.Close)
	c.loop(enforcer.RunReports)
	c.loop(func(ctx context.Context) { enforcer.RunPurges(ctx, c.Store, c.Identity.RevokedMembers) })
	if isGateway {
		c.loop(func(ctx context.Context) { auditor.PollReports(ctx, c.Member, c.Cache.Touch) })
	}
	c.describe(func(_ context.Context, status *api.Status) {
		if auditor.Failed.Load() > 0 {
			status.Notice("A member sent false bytes, which may have reached a player. " +
				"Its chunks were removed and it was reported. --strict prevents this.")
		}
	})
	return auditor
}

// publishAudits gives a cache that stands alone the same metrics, at zero.
func (c *Client) publishAudits(campus *fetch.Campus) {
	var passed, failed = new(atomic.Int64), new(atomic.Int64)
	if campus != nil {
		passed, failed = &campus.Auditor.Passed, &campus.Auditor.Failed
	}
	const help = "Checks of peers' bytes against the origin."
	c.admin.Counter("potluck_audits_total", help, valueOf(passed), "result", "passed")
	c.admin.Counter("potluck_audits_total", help, valueOf(failed), "result", "failed")
	c.admin.Counter("potluck_audit_bytes_total", "Bytes fetched from origins for those checks.", valueOf(&c.fetcher.CheckedBytes))
	c.admin.Counter("potluck_sample_mismatches_total", "Times that held bytes differed from the origin's, with nobody blamed.",
		valueOf(&c.fetcher.Mismatches))
}

func valueOf(counter *atomic.Int64) func() float64 {
	return func() float64 { return float64(counter.Load()) }
}
