package node

import (
	"context"
	"fmt"

	"github.com/potluck-cache/potluck/internal/sites/httpcache"
	"github.com/potluck-cache/potluck/internal/ui/api"
	"github.com/potluck-cache/potluck/internal/ui/settings"
)

func (c *Client) listedHosts() site {
	c.Cache = httpcache.New(c.fetcher, c.relay, c.listed.Match)
	c.onStopCall(c.Cache.Close)
	applyRules := func(setting []byte) {
		campus, _ := settings.DecodeRules(setting)   // the status tells of any error
		_ = c.Cache.SetRules(c.config.Rules, campus) // both have been checked; the user's own come first
	}
	if c.Identity == nil {
		applyRules(nil)
	} else {
		c.loop(settings.Follow(c.Identity, settings.RulesKey, applyRules))
	}
	c.describe(func(_ context.Context, status *api.Status) {
		status.Unshared = c.Cache.Unshared()
		for _, host := range c.Cache.SuspendedRules() {
			status.Notice(fmt.Sprintf("The rule for %s is set aside, "+
				"because it gave one name to different bytes. Narrow its tokens or mirrors, which probably cover something that "+
				"chooses the file, or take out immutable or share. If it is right, or there is none, a member sent false bytes.", host))
		}
	})
	api.ServePreload(c.admin, c.Cache, c.Library)
	return site{handles: c.listed.Match, Handler: c.Cache, explain: c.Cache.Explain}
}
