package lab

import (
	"fmt"
	"net"
	"sync/atomic"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/node"
)

// Publisher is a flash-crowd origin and its wire.
type Publisher struct {
	*node.Origin
	Wire *Wire
	// ToMembers counts all that it has written to surrogates' fetches, TLS included.
	ToMembers *atomic.Int64
}

// Surrogate is a surrogate and its wire.
type Surrogate struct {
	*node.Surrogate
	Wire *Wire
}

// AddPublisher starts an origin whose link sends at most link bytes a second, or with zero as much as it can.
func (c *Campus) AddPublisher(name string, link configs.Rate, changes ...func(*configs.Origin)) (*Publisher, error) {
	config := configs.Default[configs.Origin]()
	config.Listen, config.Admin, config.PeerListen = anyLoopbackPort, anyLoopbackPort, anyLoopbackPort
	wire, env, err := c.prepare(name, coordinator.RoleOrigin, &config.Common)
	if err != nil {
		return nil, err
	}
	config = changed(config, changes)
	limiter := newLinkLimiter(link)
	p := &Publisher{Wire: wire, ToMembers: new(atomic.Int64)}
	// The origin opens its admin port, its viewers' port and its members' port, in that order.
	counters := []*atomic.Int64{nil, new(atomic.Int64), p.ToMembers}
	env.Listen = func(address string) (net.Listener, error) {
		listener, err := wire.Listen(address)
		counter := counters[0]
		counters = counters[1:]
		if err != nil || counter == nil {
			return listener, err
		}
		return throttledListener{listener, limiter, counter}, nil
	}
	if p.Origin, err = node.StartOrigin(config, env); err != nil {
		return nil, err
	}
	return p, c.register(&p.Node, wire)
}

// AddSurrogate starts a surrogate.
func (c *Campus) AddSurrogate(name string, changes ...func(*configs.Surrogate)) (*Surrogate, error) {
	config := configs.Default[configs.Surrogate]()
	config.Listen, config.Admin, config.PeerListen = anyLoopbackPort, anyLoopbackPort, anyLoopbackPort
	config.CacheHost = []string{SiteHost}
	config.ConnectTo = c.Origin.ConnectTo()
	config.UpstreamCA = c.OriginCAFile()
	wire, env, err := c.prepare(name, coordinator.RoleSurrogate, &config.Common)
	if err != nil {
		return nil, err
	}
	started, err := node.StartSurrogate(changed(config, changes), env)
	if err != nil {
		return nil, err
	}
	return &Surrogate{started, wire}, c.register(&started.Node, wire)
}

// AwaitVolunteers waits until the origin knows of n surrogates, recruited or not.
func (p *Publisher) AwaitVolunteers(n int) error {
	return Await(fmt.Sprintf("%d volunteers", n), func() bool {
		crowd := p.Server.Crowd()
		return crowd.Volunteers+len(crowd.Surrogates) >= n
	})
}
