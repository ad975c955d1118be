package node

import (
	"fmt"
	"net/http"

	"github.com/potluck-cache/potluck/internal/web/accesslog"
)

// logged adds the access log, if one was asked for.
func (c *Client) logged(handler http.Handler) (http.Handler, error) {
	if c.config.AccessLog == "" {
		return handler, nil
	}
	log, err := accesslog.Open(c.config.AccessLog, c.Log)
	if err != nil {
		return nil, fmt.Errorf("access-log: %w: name a file in a folder that you can write to", err)
	}
	c.onStop(log.Close)
	c.Log.Warn("the access log records who watches what", "file", c.config.AccessLog)
	return log.Around(handler), nil
}
