package settings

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

func open(dir string) (*User, configs.Client, error) {
	config := configs.Default[configs.Client]()
	user, err := OpenUser(dir, &config, slog.New(slog.DiscardHandler))
	return user, config, err
}

func TestPauseOutlastsARestartAndEndsByItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		user, _, err := open(dir)
		if err != nil || user.Paused() {
			t.Fatal("a new client is paused, or", err)
		}
		if _, err := user.PauseUntil(time.Now().Add(time.Hour)); err != nil {
			t.Fatal(err)
		}
		time.Sleep(59 * time.Minute)
		user, _, err = open(dir)
		if err != nil || !user.Paused() {
			t.Fatal("a restart ended the pause")
		}
		time.Sleep(time.Minute)
		if user.Paused() {
			t.Error("the pause did not end")
		}
	})
}

func FuzzSettingsFile(f *testing.F) {
	f.Add(`{"max_size":5000000000,"share":false,"configured":{"max_size":10000000000,"share":true}}`)
	f.Add(`{"max_size":-1}`)
	f.Add(`{"share":fal`)
	f.Fuzz(func(t *testing.T, text string) {
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, userFile), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, config, err := open(dir); err == nil && config.Check() != nil || err != nil && !strings.Contains(err.Error(), "delete it") {
			t.Errorf("got %+v, %v", config, err)
		}
	})
}
