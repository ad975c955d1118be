package node

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/base/textfile"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/sites/youtube"
	"github.com/potluck-cache/potluck/internal/web/hostmatch"
	"github.com/potluck-cache/potluck/proxy"
)

const (
	maxRootsBytes = 8 << 20
	// A request in progress holds up to about 300 kB. A browser opens a few hundred at most.
	maxRequests, maxRequestsOfADevice = 8192, 1024
)

func (c *Client) newUpstream() (*proxy.Upstream, error) {
	options := proxy.UpstreamOptions{
		ConnectTo: c.config.ConnectTo, CampusResolver: c.campusResolver, ProxyRequired: c.config.UpstreamProxyRequired,
		PublicOnly: c.servesOthers(), Listed: c.config.CacheHost, ListedRanges: configs.Prefixes(c.config.AllowDestination),
	}
	var err error
	if options.Resolver, err = c.config.ResolverAddress(); err != nil {
		return nil, err
	}
	if options.Proxy, err = c.config.UpstreamProxyURL(); err != nil {
		return nil, err
	}
	if c.config.UpstreamCA != "" {
		if options.ExtraRoots, err = textfile.Read(c.config.UpstreamCA, maxRootsBytes); err != nil {
			return nil, fmt.Errorf("upstream-ca: %w", err)
		}
	}
	return proxy.NewUpstream(options)
}

func (c *Client) serveProxy(handler http.Handler) error {
	listener, err := c.listenAsProxy()
	if err != nil {
		return err
	}
	c.Address = fromHere(listener.Addr())
	if via, _ := c.config.UpstreamProxyURL(); via != nil && strings.Replace(via.Host, "localhost", "127.0.0.1", 1) == c.Address {
		return errors.New("upstream-proxy: that is Potluck's own address; name the campus's proxy, or none")
	}
	hosts := slices.Concat(youtube.Hosts(), c.config.CacheHost)
	if c.ca, err = c.openCA(hosts); err != nil {
		return err
	}
	options := proxy.Options{
		Handler: relay.LimitConcurrency(handler, maxRequests, maxRequestsOfADevice), Hosts: hosts, CA: c.ca, Upstream: c.upstream,
		Allow: configs.Prefixes(c.config.Allow), Intercept: configs.Prefixes(c.config.Intercept), Paused: c.paused, Log: c.Log,
	}
	if err := c.openTransparentPorts(&options); err != nil {
		return err
	}
	server, err := proxy.New(options)
	if err != nil {
		return err
	}
	if c.config.Gateway() {
		c.publishGateway(server, options)
	}
	c.serve(func(ctx context.Context) error { return server.Serve(ctx, c.guarded(listener)) })
	c.describe(func(_ context.Context, status *Status) {
		if server.Distrusted() {
			status.Notices = append(status.Notices, "A browser or player refused Potluck's certificate: run `potluck setup` and restart it, or trust http://"+c.Address+"/ca.pem in it.")
		}
		c.noticeFallbacks(status, server.Tunnelled())
	})
	return nil
}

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
	onlyYouTube := !slices.ContainsFunc(c.config.CacheHost, func(host string) bool { return !ca.Covers(host) })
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
		notice = fmt.Sprintf("YouTube works as before, but what it sends from %s is not cached, because this machine's CA is older than this Potluck. "+
			"To add those hosts, run `potluck setup`, or start once with --new-ca and trust the new ca.pem.", strings.Join(names, " and "))
	}
	c.Log.Warn(notice)
	c.describe(func(_ context.Context, status *Status) { status.Notices = append(status.Notices, notice) })
	return ca, nil
}
