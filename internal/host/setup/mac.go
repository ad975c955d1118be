package setup

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// None of this has been run on macOS.

const agentLabel = "potluck.client"

func (m *Machine) macSteps() []Step {
	steps := []Step{m.launchdStep(), m.keychainStep()}
	listing, _ := m.output("networksetup", "-listallnetworkservices")
	// The first line says that a star marks a service that is switched off.
	for _, service := range strings.Split(listing, "\n")[1:] {
		if !strings.HasPrefix(service, "*") {
			steps = append(steps, m.proxyStep(m.macProxy(service)))
		}
	}
	return steps
}

func xmlText(text string) string {
	var escaped strings.Builder
	xml.EscapeText(&escaped, []byte(text))
	return escaped.String()
}

func (m *Machine) launchdStep() Step {
	path := filepath.Join(m.Home, "Library", "LaunchAgents", agentLabel+".plist")
	domain := fmt.Sprint("gui/", os.Getuid())
	var arguments string
	for _, word := range m.command() {
		arguments += "<string>" + xmlText(word) + "</string>"
	}
	plist := xml.Header + `<plist version="1.0"><dict>
<key>Label</key><string>` + agentLabel + `</string>
<key>ProgramArguments</key><array>` + arguments + `</array>
<key>RunAtLoad</key><true/>
<key>KeepAlive</key><dict><key>SuccessfulExit</key><false/></dict>
</dict></plist>
`
	loaded := func() bool { return m.run("launchctl", "print", domain+"/"+agentLabel) == nil }
	unload := func() error {
		if !loaded() {
			return nil
		}
		return m.run("launchctl", "bootout", domain+"/"+agentLabel)
	}
	return Step{
		Part: Service, Place: "your launch agents",
		Do: "Run Potluck now and at each login (" + m.abbreviate(path) + ")", Undo: "Stop Potluck, and remove " + m.abbreviate(path),
		Done: func() bool { return hasContent(path, plist) && loaded() }, Present: func() bool { return exists(path) },
		Apply: func() error {
			return inOrder(
				unload,
				func() error { return m.writeFile(path, plist) },
				func() error { return m.run("launchctl", "bootstrap", domain, path) },
			)
		},
		Reverse: func() error { return inOrder(unload, func() error { return removeFile(path) }) },
	}
}

// keychainStep serves Safari, Chrome and Firefox alike.
func (m *Machine) keychainStep() Step {
	keychain := filepath.Join(m.Home, "Library", "Keychains", "login.keychain-db")
	return m.thumbprintStep("your login keychain",
		func(thumbprint string) bool {
			listing, _ := m.output("security", "find-certificate", "-a", "-Z", "-c", nickname, keychain)
			return strings.Contains(listing, thumbprint)
		},
		[]string{"security", "add-trusted-cert", "-r", "trustRoot", "-p", "ssl", "-k", keychain, m.caFile()},
		func(thumbprint string) []string {
			return []string{"security", "delete-certificate", "-t", "-Z", thumbprint, keychain}
		})
}

func (m *Machine) macProxy(service string) proxySetting {
	field := func(listing, name string) string {
		_, rest, _ := strings.Cut("\n"+listing, "\n"+name+": ")
		value, _, _ := strings.Cut(rest, "\n")
		return strings.TrimPrefix(strings.TrimSpace(value), "(null)")
	}
	return proxySetting{
		place: "the proxy setting of " + service, want: []string{m.PAC, "Yes"}, off: []string{"", "No"},
		read: func() ([]string, error) {
			listing, err := m.output("networksetup", "-getautoproxyurl", service)
			return []string{field(listing, "URL"), field(listing, "Enabled")}, err
		},
		inUse: func(now []string) bool {
			manual, _ := m.output("networksetup", "-getsecurewebproxy", service)
			return now[1] == "Yes" || field(manual, "Enabled") == "Yes"
		},
		write: func(values []string) error {
			state := map[bool]string{true: "on", false: "off"}[values[1] == "Yes"]
			// networksetup refuses an empty URL, and takes a space.
			return m.runAll(
				[]string{"networksetup", "-setautoproxyurl", service, cmp.Or(values[0], " ")},
				[]string{"networksetup", "-setautoproxystate", service, state},
			)
		},
	}
}
