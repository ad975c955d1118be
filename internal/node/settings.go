package node

import (
	"github.com/potluck-cache/potluck/internal/ui/api"
	"github.com/potluck-cache/potluck/internal/ui/settings"
)

func (c *Client) serveSettings() {
	c.settings.OnChange = c.applySettings
	api.ServeSettings(c.admin, c.settings)
	c.admin.Flag("potluck_paused", "Whether caching is paused.", c.settings.Paused)
	c.admin.Gauge("potluck_store_max_bytes", "The quota.", func() float64 { return float64(c.settings.Values().MaxSize) })
	c.admin.Flag("potluck_store_failing", "Whether the disk refused the latest write.", func() bool { return c.Store.Usage().Trouble != nil })
}

func (c *Client) applySettings(before, after settings.Values) {
	if after.MaxSize != before.MaxSize {
		c.Store.SetMaxSize(after.MaxSize)
	}
	if c.Member != nil && after.MaxUpload != before.MaxUpload {
		c.uploader.SetMaxRate(after.MaxUpload)
	}
	if c.Member != nil && after.Share != before.Share {
		c.Member.SetPrivate(!after.Share)
		c.Member.SetKeepsSpares(c.uploader.Spares != nil)
		c.Store.Reoffer()
	}
	if c.Member != nil {
		c.announceUploading()
		c.uploads.recheck.Wake()
	}
}
