package node

import "github.com/potluck-cache/potluck/internal/youtube"

func (c *Client) youTube() site {
	handler := youtube.New(c.fetcher, c.relay)
	c.onStopCall(handler.Close)
	return site{handles: youtube.Handles, Handler: handler}
}
