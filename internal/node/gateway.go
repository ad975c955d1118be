package node

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"

	"github.com/potluck-cache/potluck/internal/ui/api"
	"github.com/potluck-cache/potluck/internal/ui/settings"
	"github.com/potluck-cache/potluck/proxy"
)

func (c *Client) openTransparentPorts(options *proxy.Options) (err error) {
	if c.config.TransparentHTTP != "" {
		options.TransparentHTTP, err = c.listen("transparent-http", c.config.TransparentHTTP, "")
	}
	if c.config.TransparentHTTPS != "" && err == nil {
		options.TransparentHTTPS, err = c.listen("transparent-https", c.config.TransparentHTTPS, "")
	}
	if denied, ok := errors.AsType[*net.OpError](err); ok && errors.Is(denied, fs.ErrPermission) {
		return fmt.Errorf("%w: a port below 1024 needs root or CAP_NET_BIND_SERVICE", denied)
	}
	return err
}

// campusResolver returns the resolver that the master names. Off campus it would be out of reach, or a stranger.
func (c *Client) campusResolver() netip.AddrPort {
	if c.Member == nil || !c.Member.Online() && !c.config.Gateway() {
		return netip.AddrPort{}
	}
	text, _ := c.Identity.Setting(settings.ResolverKey)
	return settings.DecodeResolver(text)
}

func (c *Client) publishGateway(server *proxy.Server, options proxy.Options) {
	for outcome, count := range map[string]func(proxy.Traffic) int64{
		"plain":       func(t proxy.Traffic) int64 { return t.Plain },
		"intercepted": func(t proxy.Traffic) int64 { return t.Intercepted },
		"spliced":     func(t proxy.Traffic) int64 { return t.Spliced },
		"distrusted":  func(t proxy.Traffic) int64 { return t.Distrusted },
		"refused":     func(t proxy.Traffic) int64 { return t.Refused },
	} {
		c.admin.Counter("potluck_gateway_connections_total", "Connections to the transparent ports, by what became of them.",
			func() float64 { return float64(count(server.Traffic())) }, "outcome", outcome)
	}
	c.admin.Counter("potluck_gateway_loops_total", "Times that an origin's name led back to this gateway.",
		func() float64 { return float64(server.Traffic().Loops) })
	c.admin.Gauge("potluck_gateway_connections_open", "Connections to the transparent ports.",
		func() float64 { return float64(server.Traffic().Open) })

	c.describe(func(_ context.Context, status *api.Status) {
		gateway := &api.GatewayStatus{
			HTTP: portOf(options.TransparentHTTP), HTTPS: portOf(options.TransparentHTTPS), Resolver: c.config.Resolver, Traffic: server.Traffic(),
		}
		if campus := c.campusResolver(); gateway.Resolver == "" && campus.IsValid() {
			gateway.Resolver = campus.String()
		}
		status.Gateway = gateway
		if gateway.Loops > 0 {
			status.NoticeProblem("Some requests have failed", proxy.ErrLoop)
		}
		if gateway.AtPrivateAddress > 0 {
			status.Notice("Devices reach this gateway at a private address. " + api.LocalNetworkAdvice)
		}
		switch {
		case len(c.config.Allow) == 0:
			status.Notice("The gateway serves only this machine: name the devices' ranges with --allow.")
		case len(c.config.Intercept) == 0 && gateway.HTTPS != "":
			status.Notice("Other devices' HTTPS is spliced and not cached: name the ranges that trust the CA with --intercept.")
		}
	})
}

func portOf(listener net.Listener) string {
	if listener == nil {
		return ""
	}
	return listener.Addr().String()
}
