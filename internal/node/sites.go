package node

import (
	"github.com/potluck-cache/potluck/internal/hostmatch"
	"github.com/potluck-cache/potluck/internal/httpcache"
)

func (c *Client) listedHosts() site {
	listed, _ := hostmatch.ParseSet(c.config.CacheHost) // the config has been checked
	return site{handles: listed.Match, Handler: &httpcache.Handler{Fetcher: c.fetcher, Relay: c.relay}}
}
