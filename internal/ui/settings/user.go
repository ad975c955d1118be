// Package settings holds what people change while Potluck runs: a user's quota, sharing and pause,
// and the host rules, DNS records and switches that an operator sets for the campus.
package settings

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/base/atomicfile"
)

const userFile = "settings.json"

// Values are what can be changed while a client runs: the answer of /api/v1/settings.
type Values struct {
	MaxSize int64 `json:"max_size"`
	// MaxUpload is in bytes a second. Zero means no limit.
	MaxUpload int64 `json:"max_upload"`
	Share     bool  `json:"share"`
}

// Pause is the answer of PUT /api/v1/pause.
type Pause struct {
	Until time.Time `json:"paused_until,omitzero"`
}

// file is the settings file. Configured is what the config said when the
// user chose, so that whichever of the two was changed last can win.
type file struct {
	Values
	Pause
	Configured Values `json:"configured"`
}

// User holds the choices that a client's user has made. Reading takes no lock, since every request does it.
type User struct {
	// OnChange, if set, puts new values into effect once they are saved.
	OnChange func(before, after Values)

	path     string
	changing sync.Mutex
	current  atomic.Pointer[file]
}

// OpenUser reads the choices that are saved in dir, and puts them over config.
func OpenUser(dir string, config *configs.Client, log *slog.Logger) (*User, error) {
	u := &User{path: filepath.Join(dir, userFile)}
	configured := Values{int64(config.MaxSize), int64(config.MaxUpload), !config.NoShare}
	saved, err := u.read(configured)
	if err != nil {
		return nil, err
	}
	now := file{Configured: configured, Pause: saved.Pause, Values: Values{
		MaxSize:   latest(saved.MaxSize, saved.Configured.MaxSize, configured.MaxSize),
		MaxUpload: latest(saved.MaxUpload, saved.Configured.MaxUpload, configured.MaxUpload),
		Share:     latest(saved.Share, saved.Configured.Share, configured.Share),
	}}
	if now.Values != configured {
		log.Info("using the choices made on the settings page",
			"max-size", configs.Size(now.MaxSize), "max-upload", configs.Rate(now.MaxUpload).Bits(), "share", now.Share)
	}
	config.MaxSize = configs.Size(now.MaxSize)
	config.MaxUpload = configs.Rate(now.MaxUpload)
	config.NoShare = !now.Share
	u.current.Store(&now)
	if now != saved {
		return u, u.save(now)
	}
	return u, nil
}

func (u *User) read(configured Values) (file, error) {
	saved := file{Values: configured, Configured: configured}
	text, err := os.ReadFile(u.path)
	if errors.Is(err, fs.ErrNotExist) {
		return saved, nil
	}
	// Going on without it could share what the user chose not to.
	if err != nil {
		return saved, fmt.Errorf("%s cannot be opened (%w): check its disk and owner, and any virus scanner", u.path, err)
	}
	err = json.Unmarshal(text, &saved)
	if err == nil {
		err = CheckQuota(configs.Size(saved.MaxSize))
	}
	if err != nil {
		return saved, fmt.Errorf("%s cannot be read (%w): delete it, then set the quota and sharing on the settings page again", u.path, err)
	}
	return saved, nil
}

// Values returns the values in force.
func (u *User) Values() Values { return u.current.Load().Values }

// Change edits the values, and returns those in force afterwards.
func (u *User) Change(edit func(*Values)) (Values, error) {
	now, err := u.update(func(next *file) { edit(&next.Values) })
	return now.Values, err
}

// PauseUntil pauses caching. The zero time ends a pause.
func (u *User) PauseUntil(until time.Time) (Pause, error) {
	now, err := u.update(func(next *file) { next.Until = until })
	return now.Pause, err
}

// update changes nothing unless the change can be saved.
func (u *User) update(edit func(*file)) (file, error) {
	u.changing.Lock()
	defer u.changing.Unlock()
	before := *u.current.Load()
	next := before
	edit(&next)
	if err := u.save(next); err != nil {
		return before, fmt.Errorf("nothing was changed, because it could not be saved: %w", err)
	}
	u.current.Store(&next)
	if u.OnChange != nil {
		u.OnChange(before.Values, next.Values)
	}
	return next, nil
}

// PausedUntil is zero unless caching is paused. It goes by the wall clock,
// so a pause needs no timer and ends on time though a laptop sleeps.
func (u *User) PausedUntil() time.Time {
	if until := u.current.Load().Until; !until.IsZero() && time.Now().Before(until) {
		return until
	}
	return time.Time{}
}

// Paused reports whether caching is paused.
func (u *User) Paused() bool { return !u.PausedUntil().IsZero() }

// CheckQuota applies the config file's rule.
func CheckQuota(size configs.Size) error {
	config := configs.Default[configs.Client]()
	config.MaxSize = size
	return config.Check()
}

func latest[T comparable](chosen, configuredThen, configuredNow T) T {
	if configuredThen == configuredNow {
		return chosen
	}
	return configuredNow
}

func (u *User) save(next file) error {
	text, err := json.MarshalIndent(next, "", "  ")
	if err != nil {
		return err
	}
	return atomicfile.Write(u.path, text)
}
