package coordinator

import (
	"os"
	"path/filepath"
	"testing"
)

func TestStateOnAMissingDiskIsNotReplacedByANewCampus(t *testing.T) {
	for _, name := range []string{membershipFile, raftDir} {
		dir := t.TempDir()
		if err := os.Symlink("missing", filepath.Join(dir, name)); err != nil {
			t.Skip("this needs the right to make a link")
		}
		_, err := NewMaster(MasterOptions{Dir: dir, Address: "127.0.0.1:1"})
		if entries, _ := os.ReadDir(dir); err == nil || len(entries) != 1 {
			t.Errorf("with %s away, the error is %v and the folder holds %v", name, err, entries)
		}
	}
}
