package setup

import (
	"crypto/sha1"
	"fmt"
)

// thumbprintStep is for stores that name a certificate by its SHA-1. The journal has that of an earlier CA.
func (m *Machine) thumbprintStep(place string, has func(string) bool, add []string, remove func(string) []string) Step {
	current := func() string { return fmt.Sprintf("%X", sha1.Sum(m.ca())) }
	trusted := func() string {
		for _, thumbprint := range append([]string{current()}, m.Journal.Settings[place].After...) {
			if has(thumbprint) {
				return thumbprint
			}
		}
		return ""
	}
	distrust := func() error {
		if thumbprint := trusted(); thumbprint != "" {
			return m.run(remove(thumbprint)...)
		}
		return nil
	}
	return Step{
		Part: Browsers, Place: place, Do: "Trust its CA in " + place + " (the system will ask)", Undo: "Remove its CA from " + place,
		Done: func() bool { return has(current()) }, Present: func() bool { return trusted() != "" }, Reverse: distrust,
		Apply: func() error {
			if err := distrust(); err != nil {
				return err
			}
			m.Journal.Settings[place] = settingChange{After: []string{current()}}
			return inOrder(m.Journal.Save, func() error { return m.run(add...) })
		},
	}
}
