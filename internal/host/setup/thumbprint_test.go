//go:build unix

package setup

import (
	"crypto/sha1"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/potluck-cache/potluck/certs"
)

// The store here is a folder with a file for each thumbprint.
func TestDeclinedCALeavesTheEarlierOneTrusted(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	m, store := &Machine{Ctx: t.Context(), Dir: t.TempDir()}, t.TempDir()
	ca, err := certs.NewMachine(m.Dir, []string{"old.test"})
	must(err)
	m.Journal, err = OpenJournal(m.Dir)
	must(err)
	step := func(add string) Step {
		return m.thumbprintStep("the store", func(thumbprint string) bool { return exists(filepath.Join(store, thumbprint)) },
			[]string{add, filepath.Join(store, fmt.Sprintf("%X", sha1.Sum(m.ca())))},
			func(thumbprint string) []string { return []string{"rm", filepath.Join(store, thumbprint)} })
	}
	must(step("touch").Apply())
	old := m.ca()
	must(ca.Roll([]string{"old.test", "new.test"}))

	if declined := step("false"); declined.Apply() == nil || !declined.Holds(old) || declined.Done() {
		t.Error("declining did not leave the old CA alone")
	}
	agreed := step("touch")
	must(agreed.Apply())
	if agreed.Holds(old) || !agreed.Done() {
		t.Error("agreeing did not put the new CA in the old one's place")
	}
	must(agreed.Reverse())
	if left, _ := os.ReadDir(store); len(left) > 0 {
		t.Errorf("undoing left %v", left)
	}
}
