package node

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/sites/httpcache"
	"github.com/potluck-cache/potluck/internal/web/hostmatch"
)

func (c *Client) listedHosts() site {
	listed, _ := hostmatch.ParseSet(c.config.CacheHost) // the config has been checked
	c.Cache = httpcache.New(c.fetcher, c.relay, listed.Match)
	c.onStopCall(c.Cache.Close)
	changed := c.applyRules()
	if c.Identity != nil {
		c.loop(func(ctx context.Context) {
			for {
				select {
				case <-changed:
					changed = c.applyRules()
				case <-ctx.Done():
					return
				}
			}
		})
		c.describe(func(_ context.Context, status *Status) { c.noticeRules(status, listed) })
	}
	c.describe(func(_ context.Context, status *Status) {
		for _, host := range c.Cache.SuspendedRules() {
			status.Notices = append(status.Notices, fmt.Sprintf("The rule for %s is set aside, "+
				"because it gave one name to different bytes. Narrow its token-query, token-path or mirrors, "+
				"which probably cover something that chooses the file. If the rule is right, a member sent false bytes.", host))
		}
	})
	c.servePreload()
	return site{handles: listed.Match, Handler: c.Cache, explain: c.Cache.Explain}
}

// campusRules returns the master's host rules, and a channel that is closed when they may have changed.
func (c *Client) campusRules() (rules configs.HostRules, changed <-chan struct{}, err error) {
	if c.Identity == nil {
		return nil, nil, nil
	}
	setting, changed := c.Identity.Setting(rulesSetting)
	if len(setting) > 0 {
		if err = json.Unmarshal(setting, &rules); err == nil {
			err = rules.Check()
		}
	}
	if err != nil {
		return nil, changed, err
	}
	return rules, changed, nil
}

// applyRules puts the user's own rules before the campus's.
func (c *Client) applyRules() (changed <-chan struct{}) {
	campus, changed, _ := c.campusRules()        // the status tells of any error
	_ = c.Cache.SetRules(c.config.Rules, campus) // both have been checked
	return changed
}

// noticeRules asks for consent. A rule from the master never lists a host: only the user does.
func (c *Client) noticeRules(status *Status, listed hostmatch.Set) {
	rules, _, err := c.campusRules()
	status.notice("The campus's host rules are ignored; a newer Potluck may read them", err)
	wanted, _ := hostmatch.ParseSet(rules.Hosts())
	var hosts, flags []string
	for _, pattern := range wanted {
		if !listed.Match(string(pattern)) && !slices.Contains(hosts, string(pattern)) {
			hosts = append(hosts, string(pattern))
			flags = append(flags, fmt.Sprintf("--cache-host '%s'", pattern))
		}
	}
	if len(hosts) > 0 {
		status.Notices = append(status.Notices, fmt.Sprintf(
			"Your campus also caches %s, which this machine tunnels untouched. To agree, add %s, start once with --new-ca, and trust the new ca.pem.",
			strings.Join(hosts, ", "), strings.Join(flags, " ")))
	}
}
