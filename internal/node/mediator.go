package node

import "github.com/potluck-cache/potluck/internal/flashcrowd"

// mediate goes under the cache, which so keeps a crowd's files under their origin's URLs.
// Only a member can check an origin's signature, so a cache that stands alone is steered like any player.
func (c *Client) mediate() {
	mediator := flashcrowd.NewMediator(c.relay.Transport, c.Identity, c.Log)
	if c.Identity != nil {
		c.relay.Transport = mediator
	}
	c.admin.Counter("potluck_mediator_bytes_total", "Bytes fetched from surrogates in place of their origins.",
		func() float64 { return float64(mediator.Fetched.Load()) })
	c.admin.Counter("potluck_mediator_retries_total", "Answers from surrogates that were given up on.",
		func() float64 { return float64(mediator.Retries.Load()) })
}
