package node

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/internal/ui/api"
	"github.com/potluck-cache/potluck/internal/web/hostmatch"
)

// openCA never widens the CA unasked, since the user agreed to the hosts that it has.
func (c *Client) openCA(hosts []string) (*certs.Machine, error) {
	ca, err := certs.OpenMachine(c.Dir, hosts)
	if err != nil {
		return nil, err
	}
	patterns, err := hostmatch.ParseSet(hosts)
	missing := slices.DeleteFunc(patterns, func(p hostmatch.Pattern) bool { return ca.Covers(string(p)) })
	outOfDate := ca.Problem() != nil && c.config.NewCA && !c.NewCAFromFile // a clock that is wrong for a day must not replace it
	if len(missing) == 0 && !outOfDate {
		return ca, err
	}
	// A key that was left in the file must not make an upgrade replace the CA that browsers trust.
	onlyYouTube := !slices.ContainsFunc(c.consent.Listed(), func(host string) bool { return !ca.Covers(host) })
	if outOfDate || c.config.NewCA && !(onlyYouTube && c.NewCAFromFile) {
		c.Log.Warn("made a new CA: in your browser, remove the old one and trust this", "url", "http://"+c.Address+"/ca.pem")
		return certs.NewMachine(c.Dir, hosts)
	}
	notice := fmt.Sprintf("HTTPS to %v is tunnelled and not cached, because this machine's CA was made without it: "+
		"start once with --new-ca, then trust the new ca.pem.", missing)
	if onlyYouTube {
		var names []string
		for _, pattern := range missing {
			names = append(names, string(pattern))
		}
		notice = fmt.Sprintf("YouTube works as before, but what it sends from %s is not cached, "+
			"because this machine's CA is older than this Potluck. "+
			"To add those hosts, run `potluck setup`, or start once with --new-ca and trust the new ca.pem.", strings.Join(names, " and "))
	}
	c.Log.Warn(notice)
	c.describe(func(_ context.Context, status *api.Status) { status.Notice(notice) })
	return ca, nil
}
