package node

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/ui/api"
)

const readLaptopEvery = 30 * time.Second

// uploadPolicy is the state behind a member's choice to upload or not.
type uploadPolicy struct {
	// stop is nil until the battery and the link have been read.
	stop atomic.Pointer[api.UploadStop]
	// recheck is woken by a change of settings, which may have moved the end of a pause.
	recheck wait.Waker
	// These keep an older reading, or an older choice, from overtaking a newer.
	reading, announcing sync.Mutex
}

// startUploadPolicy keeps the campus told of whether this member uploads.
func (c *Client) startUploadPolicy() {
	c.uploads.recheck = wait.NewWaker()
	c.announceUploading()
	c.loop(func(ctx context.Context) {
		for ctx.Err() == nil {
			// Taken first, so that a pause that ends during the check is not missed.
			next := c.untilNextCheck()
			c.CheckLaptop(ctx)
			c.uploads.recheck.Wait(ctx, next)
		}
	})
}

func (c *Client) untilNextCheck() time.Duration {
	if until := c.settings.PausedUntil(); !until.IsZero() {
		return min(time.Until(until), readLaptopEvery)
	}
	return readLaptopEvery
}

// CheckLaptop reads the battery and the link, and stops or resumes uploads.
func (c *Client) CheckLaptop(ctx context.Context) {
	c.uploads.reading.Lock()
	defer c.uploads.reading.Unlock()
	stop := c.readUploadStop(ctx)
	switch before := c.uploadStop(); {
	case stop == before:
	case stop == "":
		c.Log.Info("uploads may resume", "after", before)
	default:
		c.Log.Info("uploads are stopped, because " + stop.Cause())
	}
	c.uploads.stop.Store(&stop)
	c.announceUploading()
}

func (c *Client) readUploadStop(ctx context.Context) api.UploadStop {
	server := !c.personal() || c.Identity.Role() == coordinator.RoleGateway
	regardless := c.config.UploadOnLowBattery && c.config.UploadOnMetered
	if c.ReadLaptop == nil || server || regardless || !c.settings.Values().Share {
		return ""
	}
	switch state := c.ReadLaptop(ctx); {
	case state.Metered && !c.config.UploadOnMetered:
		return api.Metered
	case state.LowBattery && !c.config.UploadOnLowBattery:
		return api.LowBattery
	}
	return ""
}

func (c *Client) uploadStop() api.UploadStop {
	if stop := c.uploads.stop.Load(); stop != nil {
		return *stop
	}
	return ""
}

func (c *Client) announceUploading() {
	c.uploads.announcing.Lock()
	defer c.uploads.announcing.Unlock()
	c.Member.SetUploading(c.willUpload())
}

func (c *Client) willUpload() bool {
	return c.settings.Values().Share && !c.settings.Paused() && c.uploadStop() == ""
}

func (c *Client) sharing() bool { return c.willUpload() && c.Member.Online() }
