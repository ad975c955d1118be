package setup

import (
	"crypto/sha1"
	"fmt"
	"slices"
)

// thumbprintStep is for stores that name a certificate by its SHA-1. The journal has that of an earlier CA.
func (m *Machine) thumbprintStep(place string, has func(string) bool, add []string, remove func(string) []string) Step {
	thumbprint := func(certificate []byte) string { return fmt.Sprintf("%X", sha1.Sum(certificate)) }
	current := func() string { return thumbprint(m.ca()) }
	earlier := func() []string {
		return slices.DeleteFunc(slices.Clone(m.Journal.Settings[place].After), func(t string) bool { return t == current() || !has(t) })
	}
	distrust := func(thumbprints []string) error {
		for _, t := range thumbprints {
			if err := m.run(remove(t)...); err != nil {
				return err
			}
		}
		return nil
	}
	trusted := func() []string {
		if has(current()) {
			return append(earlier(), current())
		}
		return earlier()
	}
	return Step{
		Part: Browsers, Place: place, Do: "Trust its CA in " + place + " (the system will ask)", Undo: "Remove its CA from " + place,
		Done:    func() bool { return has(current()) },
		Holds:   func(certificate []byte) bool { return has(thumbprint(certificate)) },
		Present: func() bool { return len(trusted()) > 0 },
		Reverse: func() error { return distrust(trusted()) },
		// The old one goes last, since the user may decline the new.
		Apply: func() error {
			m.Journal.Settings[place] = settingChange{After: append(earlier(), current())}
			return inOrder(m.Journal.Save, func() error { return m.run(add...) }, func() error { return distrust(earlier()) })
		},
	}
}
