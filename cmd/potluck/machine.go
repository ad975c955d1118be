package main

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/host/setup"
)

// systemFlags name the user's system to setup and doctor.
type systemFlags struct {
	Data       string `placeholder:"DIR" help:"The client's data folder. Default: its usual place."`
	SystemRoot string `placeholder:"DIR" hidden:"" help:"Stands for / in the paths of the system's trust store."`
}

func (f systemFlags) machine(c console) (m *setup.Machine, err error) {
	m = &setup.Machine{Ctx: c.ctx, OS: runtime.GOOS, Root: f.SystemRoot, Dir: f.Data}
	if m.Home, err = os.UserHomeDir(); err != nil {
		return nil, err
	}
	if m.Dir == "" {
		m.Dir, _ = configs.DefaultDataDir("client") // it fails only with no home
	}
	if m.Dir, err = filepath.Abs(m.Dir); err != nil {
		return nil, err
	}
	m.Journal, err = setup.OpenJournal(m.Dir)
	return m, err
}

func pacURL(listen string) string {
	host, port, _ := net.SplitHostPort(listen)
	if host == "" || host == "localhost" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	return "http://" + net.JoinHostPort(host, port) + "/proxy.pac"
}

// ownPath prefers the name on PATH, which may be a link that outlasts an upgrade.
func ownPath() (string, error) {
	self, err := os.Executable()
	if onPath, lookErr := exec.LookPath("potluck"); err == nil && lookErr == nil {
		a, _ := os.Stat(self)
		if b, _ := os.Stat(onPath); os.SameFile(a, b) {
			return onPath, nil
		}
	}
	return self, err
}
