package setup

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// On Linux, browsers ignore the system's roots and keep added ones in NSS databases.

const (
	nickname = "Potluck"
	// incoming names a new CA until the old one is gone, so that a failure never leaves a store with neither.
	incoming = "Potluck (new)"
)

var (
	// sandboxedHomes stand in for the home folder of browsers from Snap and Flatpak.
	sandboxedHomes = []string{
		"snap/chromium/current", "snap/brave/current",
		".var/app/org.chromium.Chromium", ".var/app/com.google.Chrome", ".var/app/com.brave.Browser",
	}
	firefoxFolders = []string{
		".mozilla/firefox", ".config/mozilla/firefox", "snap/firefox/common/.mozilla/firefox",
		".var/app/org.mozilla.firefox/.mozilla/firefox", ".var/app/org.mozilla.firefox/config/mozilla/firefox",
	}
)

func (m *Machine) nssSteps() (steps []Step) {
	for _, home := range append([]string{"."}, sandboxedHomes...) {
		home = filepath.Join(m.Home, home)
		if exists(home) {
			steps = append(steps, m.nssStep("Chrome and Chromium", chromiumDatabase(home)))
		}
	}
	for _, folder := range firefoxFolders {
		profiles, _ := os.ReadDir(filepath.Join(m.Home, folder))
		for _, profile := range profiles {
			if dir := filepath.Join(m.Home, folder, profile.Name()); exists(filepath.Join(dir, "cert9.db")) {
				steps = append(steps, m.nssStep("Firefox", dir))
			}
		}
	}
	return steps
}

// chromiumDatabase prefers the old place, which every version reads if it
// exists. Making it beside the new one would hide the user's certificates.
func chromiumDatabase(home string) string {
	places := []string{".pki/nssdb", ".local/share/pki/nssdb", "data/pki/nssdb"}
	found := slices.IndexFunc(places, func(place string) bool { return exists(filepath.Join(home, place)) })
	return filepath.Join(home, places[max(0, found)])
}

func (m *Machine) nssStep(browser, dir string) Step {
	database := filepath.Join(dir, "cert9.db")
	certutil := func(args ...string) (string, error) {
		return m.output(append([]string{"certutil", "-d", "sql:" + dir}, args...)...)
	}
	held := func(name string) []byte {
		text, _ := certutil("-L", "-a", "-n", name)
		return firstCertificate([]byte(text))
	}
	remove := func(name string) (err error) {
		if held(name) != nil {
			_, err = certutil("-D", "-n", name)
		}
		return err
	}
	holds := func(certificate []byte) bool {
		return certificate != nil && (bytes.Equal(held(nickname), certificate) || bytes.Equal(held(incoming), certificate))
	}
	step := Step{
		Part: Browsers, Place: browser + " (" + m.abbreviate(dir) + ")",
		Done:  func() bool { return m.ca() != nil && bytes.Equal(held(nickname), m.ca()) },
		Holds: holds,
		Present: func() bool {
			return held(nickname) != nil || held(incoming) != nil || exists(database) && slices.Contains(m.Journal.Made, database)
		},
	}
	step.Do, step.Undo = "Trust its CA in "+step.Place, "Remove its CA from "+step.Place
	if !installed("certutil") {
		step.Obstacle = "certutil is missing. Install libnss3-tools (Debian, Ubuntu), nss-tools (Fedora) or nss (Arch), and run setup again"
	}
	step.Apply = func() error {
		if !exists(database) {
			if err := errors.Join(m.Journal.willMake(database), m.Journal.makeFolder(dir)); err != nil {
				return err
			}
			if _, err := certutil("-N", "--empty-password"); err != nil {
				return err
			}
		}
		if step.Done() {
			return nil
		}
		if !bytes.Equal(held(incoming), m.ca()) {
			if err := remove(incoming); err != nil { // left by an interrupted run
				return err
			}
		}
		if _, err := certutil("-A", "-n", incoming, "-t", "C,,", "-i", m.caFile()); err != nil {
			return err
		}
		if err := remove(nickname); err != nil {
			return err
		}
		_, err := certutil("--rename", "-n", incoming, "--new-n", nickname)
		return err
	}
	step.Reverse = func() error {
		if err := errors.Join(remove(nickname), remove(incoming)); err != nil || !slices.Contains(m.Journal.Made, database) {
			return err
		}
		// The listing is two lines of heading, unless the user has added certificates of their own.
		if listing, err := certutil("-L"); err != nil || strings.Count(listing, "\n") > 1 {
			return err
		}
		return errors.Join(removeFile(database), removeFile(filepath.Join(dir, "key4.db")), removeFile(filepath.Join(dir, "pkcs11.txt")))
	}
	return step
}
