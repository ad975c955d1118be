package node

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/sites/youtube"
	"github.com/potluck-cache/potluck/internal/ui/api"
	"github.com/potluck-cache/potluck/internal/ui/consent"
	"github.com/potluck-cache/potluck/internal/ui/settings"
	"github.com/potluck-cache/potluck/proxy"
)

func (c *Client) openSites() (err error) {
	if c.consent, err = consent.Open(c.Dir, c.config.CacheHost); err != nil {
		return err
	}
	return c.listed.Swap(c.consent.Listed())
}

func (c *Client) campusRules() (configs.HostRules, error) {
	if c.Identity == nil {
		return nil, nil
	}
	setting, _ := c.Identity.Setting(settings.RulesKey)
	return settings.DecodeRules(setting)
}

// serveSites lets the user agree to the hosts of the campus's rules, with effect at once.
func (c *Client) serveSites(server *proxy.Server) {
	sites := c.consent
	sites.CA = c.ca
	sites.CAURL = "http://" + c.Address + "/ca.pem"
	sites.BuiltIn = youtube.Hosts()
	sites.Gateway = c.servesOthers()
	sites.Proposed = func() []string {
		rules, _ := c.campusRules() // the status tells of any error
		return rules.Hosts()
	}
	sites.OnChange = func(listed []string) {
		// The hosts have been checked.
		_ = c.listed.Swap(listed)
		_ = c.upstream.SetListed(listed)
		_ = server.SetHosts(slices.Concat(youtube.Hosts(), listed))
	}
	api.ServeSites(c.admin, sites, c.Dir)
	c.describe(func(_ context.Context, status *api.Status) {
		_, err := c.campusRules()
		status.NoticeProblem("The campus's host rules are ignored; a newer Potluck may read them", err)
		summary := sites.Summary()
		if notices := summary.Notices(); len(notices) > 0 {
			status.Sites = &summary
			status.Notices = append(status.Notices, notices...)
		}
		if len(summary.TooWide) > 0 {
			status.Notice(fmt.Sprintf("The campus's rules name %s, which is too wide to agree to: its operator must name the site's own hosts.",
				strings.Join(summary.TooWide, ", ")))
		}
	})
}
