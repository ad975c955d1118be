package node

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/base/atomicfile"
	"github.com/potluck-cache/potluck/internal/ui/admin"
)

const (
	settingsFile = "settings.json"
	maxPause     = 7 * 24 * time.Hour
	// leastUpload catches a limit that was typed with no unit.
	leastUpload = 100_000 / 8
)

// Settings are what can be changed while a client runs: the answer of /api/v1/settings.
type Settings struct {
	MaxSize int64 `json:"max_size"`
	// MaxUpload is in bytes a second. Zero means no limit.
	MaxUpload int64 `json:"max_upload"`
	Share     bool  `json:"share"`
}

// SettingsChange is the body of PATCH /api/v1/settings. Sizes and rates are text, as in the config file.
type SettingsChange struct {
	MaxSize   *configs.Size `json:"max_size"`
	MaxUpload *configs.Rate `json:"max_upload"`
	Share     *bool         `json:"share"`
}

// PauseRequest is the body of PUT /api/v1/pause.
type PauseRequest struct {
	Duration configs.Duration `json:"duration"`
}

// Pause is its answer.
type Pause struct {
	Until time.Time `json:"paused_until,omitzero"`
}

// choices is the settings file. Configured is what the config said when the
// user chose, so that whichever of the two was changed last can win.
type choices struct {
	Settings
	Pause
	Configured Settings `json:"configured"`
}

// preferences holds the choices in force. Reading takes no lock, since every request does it.
type preferences struct {
	changing sync.Mutex
	current  atomic.Pointer[choices]
}

func (c *Client) settings() Settings { return c.preferences.current.Load().Settings }

// pausedUntil goes by the wall clock, so a pause needs no timer and ends on time though a laptop sleeps.
func (c *Client) pausedUntil() time.Time {
	if until := c.preferences.current.Load().Until; !until.IsZero() && time.Now().Before(until) {
		return until
	}
	return time.Time{}
}

func (c *Client) paused() bool { return !c.pausedUntil().IsZero() }

// loadSettings puts the saved choices over the config.
func (c *Client) loadSettings() error {
	configured := Settings{int64(c.config.MaxSize), int64(c.config.MaxUpload), !c.config.NoShare}
	saved, path := choices{Settings: configured, Configured: configured}, filepath.Join(c.Dir, settingsFile)
	text, err := os.ReadFile(path)
	// Going on without it could share what the user chose not to.
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s cannot be opened (%w): check its disk and owner, and any virus scanner", path, err)
	}
	if err == nil {
		if err = json.Unmarshal(text, &saved); err == nil {
			err = checkQuota(configs.Size(saved.MaxSize))
		}
		if err != nil {
			return fmt.Errorf("%s cannot be read (%w): delete it, then set the quota and sharing on the settings page again", path, err)
		}
	}
	now := choices{Configured: configured, Pause: saved.Pause, Settings: Settings{
		MaxSize:   latest(saved.MaxSize, saved.Configured.MaxSize, configured.MaxSize),
		MaxUpload: latest(saved.MaxUpload, saved.Configured.MaxUpload, configured.MaxUpload),
		Share:     latest(saved.Share, saved.Configured.Share, configured.Share),
	}}
	if now.Settings != configured {
		c.Log.Info("using the choices made on the settings page", "max-size", configs.Size(now.MaxSize), "max-upload", configs.Rate(now.MaxUpload).Bits(), "share", now.Share)
	}
	c.config.MaxSize, c.config.MaxUpload, c.config.NoShare = configs.Size(now.MaxSize), configs.Rate(now.MaxUpload), !now.Share
	c.preferences.current.Store(&now)
	if now != saved {
		return c.saveChoices(now)
	}
	return nil
}

// checkQuota applies the config file's rule.
func checkQuota(size configs.Size) error {
	trial := configs.Default[configs.Client]()
	trial.MaxSize = size
	return trial.Check()
}

func latest[T comparable](chosen, configuredThen, configuredNow T) T {
	if configuredThen == configuredNow {
		return chosen
	}
	return configuredNow
}

func (c *Client) saveChoices(next choices) error {
	text, err := json.MarshalIndent(next, "", "  ")
	if err != nil {
		return err
	}
	return atomicfile.Write(filepath.Join(c.Dir, settingsFile), text)
}

// choose changes nothing unless the change can be saved.
func (c *Client) choose(change func(*choices)) (choices, error) {
	c.preferences.changing.Lock()
	defer c.preferences.changing.Unlock()
	before := *c.preferences.current.Load()
	next := before
	change(&next)
	if err := c.saveChoices(next); err != nil {
		return before, fmt.Errorf("nothing was changed, because it could not be saved: %w", err)
	}
	c.preferences.current.Store(&next)
	if next.MaxSize != before.MaxSize {
		c.Store.SetMaxSize(next.MaxSize)
	}
	if c.Member != nil && next.MaxUpload != before.MaxUpload {
		c.uploader.SetMaxRate(next.MaxUpload)
	}
	if c.Member != nil && next.Share != before.Share {
		c.Member.SetPrivate(!next.Share)
		c.Member.SetKeepsSpares(c.uploader.Spares != nil)
		c.Store.Reoffer()
	}
	return next, nil
}

func (c *Client) serveSettings() {
	admin.Route(c.admin, "GET /api/v1/settings", func(*http.Request) (Settings, error) { return c.settings(), nil })
	admin.Route(c.admin, "PATCH /api/v1/settings", c.changeSettings)
	admin.Route(c.admin, "PUT /api/v1/pause", func(r *http.Request) (Pause, error) {
		request, err := admin.Body[PauseRequest](r)
		if err != nil {
			return Pause{}, err
		}
		length := time.Duration(request.Duration)
		if length <= 0 || length > maxPause {
			return Pause{}, admin.Errorf(http.StatusBadRequest, "a pause lasts up to 7 days: give a time such as 15m or 2h")
		}
		now, err := c.choose(func(next *choices) { next.Until = time.Now().Add(length).Round(0) })
		return now.Pause, err
	})
	admin.Route(c.admin, "DELETE /api/v1/pause", func(*http.Request) (admin.None, error) {
		_, err := c.choose(func(next *choices) { next.Pause = Pause{} })
		return admin.None{}, err
	})
	c.admin.Flag("potluck_paused", "Whether caching is paused.", c.paused)
	c.admin.Gauge("potluck_store_max_bytes", "The quota.", func() float64 { return float64(c.settings().MaxSize) })
	c.admin.Flag("potluck_store_failing", "Whether the disk refused the latest write.", func() bool { return c.Store.Usage().Trouble != nil })
}

func (c *Client) changeSettings(r *http.Request) (Settings, error) {
	change, err := admin.Body[SettingsChange](r)
	if err != nil {
		return Settings{}, err
	}
	if change.MaxSize != nil {
		if err := checkQuota(*change.MaxSize); err != nil {
			return Settings{}, badRequest(err)
		}
	}
	if change.MaxUpload != nil && *change.MaxUpload > 0 && *change.MaxUpload < leastUpload {
		return Settings{}, admin.Errorf(http.StatusBadRequest, "an upload limit of %s/s is too slow for video: give a unit, as in 20Mbit, or turn sharing off", change.MaxUpload.Bits())
	}
	now, err := c.choose(func(next *choices) {
		if change.MaxSize != nil {
			next.MaxSize = int64(*change.MaxSize)
		}
		if change.MaxUpload != nil {
			next.MaxUpload = int64(*change.MaxUpload)
		}
		if change.Share != nil {
			next.Share = *change.Share
		}
	})
	return now.Settings, err
}
