package node

import "github.com/potluck-cache/potluck/internal/crowd/mediator"

// mediate puts a mediator below the cache, so that a crowd's files are cached under their origin's URLs.
// Only a member can check an origin's signature, so a cache that stands alone is steered like any player.
func (c *Client) mediate() {
	m := mediator.New(c.relay.Transport, c.Identity, c.Log)
	if c.Identity != nil {
		c.relay.Transport = m
	}
	c.admin.Counter("potluck_mediator_bytes_total", "Bytes fetched from surrogates in place of their origins.",
		func() float64 { return float64(m.Fetched.Load()) })
	c.admin.Counter("potluck_mediator_retries_total", "Answers from surrogates that were given up on.",
		func() float64 { return float64(m.Retries.Load()) })
}
