package node

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/potluck-cache/potluck/configs"
)

func unstarted(dir string) *Client {
	return &Client{Node: Node{Env: Env{Log: slog.New(slog.DiscardHandler)}, Dir: dir}, config: configs.Default[configs.Client]()}
}

func TestPauseOutlastsARestartAndEndsByItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := unstarted(t.TempDir())
		if err := c.loadSettings(); err != nil || c.paused() {
			t.Fatal("a new client is paused, or", err)
		}
		if _, err := c.choose(func(next *choices) { next.Until = time.Now().Add(time.Hour) }); err != nil {
			t.Fatal(err)
		}
		time.Sleep(59 * time.Minute)
		if c = unstarted(c.Dir); c.loadSettings() != nil || !c.paused() {
			t.Error("a restart ended the pause")
		}
		if time.Sleep(time.Minute); c.paused() {
			t.Error("the pause did not end")
		}
	})
}

func FuzzSettingsFile(f *testing.F) {
	f.Add(`{"max_size":5000000000,"share":false,"configured":{"max_size":10000000000,"share":true}}`)
	f.Add(`{"max_size":-1}`)
	f.Add(`{"share":fal`)
	f.Fuzz(func(t *testing.T, text string) {
		c := unstarted(t.TempDir())
		if err := os.WriteFile(filepath.Join(c.Dir, settingsFile), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if err := c.loadSettings(); err == nil && c.config.Check() != nil || err != nil && !strings.Contains(err.Error(), "delete it") {
			t.Errorf("got %+v, %v", c.config, err)
		}
	})
}
