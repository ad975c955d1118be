package setup

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// gnomeFamily are the desktops on which Chromium reads GNOME's setting. Firefox reads it on any.
var gnomeFamily = []string{"GNOME", "Unity", "X-Cinnamon", "Pantheon", "Deepin", "UKUI"}

// desktopProxySteps includes any that an earlier setup applied, since undo may be run from another desktop.
func (m *Machine) desktopProxySteps() (steps []Step) {
	desktops := strings.Split(os.Getenv("XDG_CURRENT_DESKTOP"), ":")
	native := false
	if gnome := m.gnomeProxy(); readable(gnome) {
		steps = append(steps, m.proxyStep(gnome))
		native = slices.ContainsFunc(desktops, func(name string) bool { return slices.Contains(gnomeFamily, name) })
	}
	if kde := m.kdeProxy(); readable(kde) {
		if step, current := m.proxyStep(kde), slices.Contains(desktops, "KDE"); current || step.Present() {
			steps, native = append(steps, step), native || current
		}
	}
	if step := m.environmentStep(); !native || step.Present() {
		steps = append(steps, step)
	}
	return steps
}

func readable(s proxySetting) bool {
	_, err := s.read()
	return err == nil
}

func (m *Machine) gnomeProxy() proxySetting {
	const schema = "org.gnome.system.proxy"
	keys, off := []string{"autoconfig-url", "mode"}, []string{"''", "'none'"}
	return proxySetting{
		place: "GNOME's proxy setting", want: []string{"'" + m.PAC + "'", "'auto'"}, off: off,
		read:  func() ([]string, error) { return m.readEach(keys, "gsettings", "get", schema) },
		inUse: func(now []string) bool { return now[1] != off[1] },
		write: func(values []string) error {
			for i, key := range keys {
				if values[i] == off[i] {
					// Resetting leaves no entry behind, but the administrator's default may be another value.
					if m.run("gsettings", "reset", schema, key) == nil {
						if now, _ := m.output("gsettings", "get", schema, key); now == off[i] {
							continue
						}
					}
				}
				if err := m.run("gsettings", "set", schema, key, values[i]); err != nil {
					return err
				}
			}
			return nil
		},
	}
}

func (m *Machine) kdeProxy() proxySetting {
	version, keys := "5", []string{"Proxy Config Script", "ProxyType"}
	if installed("kwriteconfig6") {
		version = "6"
	}
	tool := func(name string, args ...string) []string {
		return append([]string{name + version, "--file", "kioslaverc", "--group", "Proxy Settings", "--key"}, args...)
	}
	return proxySetting{
		place: "KDE's proxy setting", want: []string{m.PAC, "2"}, off: []string{"", ""},
		read:  func() ([]string, error) { return m.readEach(keys, tool("kreadconfig")...) },
		inUse: func(now []string) bool { return now[1] != "" && now[1] != "0" },
		write: func(values []string) error {
			var commands [][]string
			for i, value := range values {
				if value == "" {
					value = "--delete"
				}
				commands = append(commands, tool("kwriteconfig", keys[i], value))
			}
			return m.runAll(commands...)
		},
	}
}

// environmentStep is for the other desktops, where Chromium reads a variable.
func (m *Machine) environmentStep() Step {
	path, content := filepath.Join(m.configHome(), "environment.d", "potluck.conf"), "auto_proxy="+m.PAC+"\n"
	step := Step{
		Part: Proxy, Place: "your session's auto_proxy variable",
		Do: "Point Chromium at " + m.PAC + " from your next login (" + m.abbreviate(path) + ")", Undo: "Remove " + m.abbreviate(path),
		Done: func() bool { return hasContent(path, content) }, Present: func() bool { return exists(path) },
		Apply: func() error { return m.writeFile(path, content) }, Reverse: func() error { return removeFile(path) },
	}
	if os.Getenv("https_proxy")+os.Getenv("HTTPS_PROXY")+os.Getenv("all_proxy") != "" && !m.Chained && !step.Present() {
		step.Obstacle = anotherProxy
	}
	return step
}
