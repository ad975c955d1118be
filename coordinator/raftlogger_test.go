package coordinator

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestRaftsDiskErrorsAreLoggedOnceAMinute(t *testing.T) {
	inCampus(t, func(c *campus) {
		log, err := os.Create(filepath.Join(c.TempDir(), "log"))
		c.check(err)
		defer log.Close()
		m := c.prepare(RoleMaster, "")
		m.log = slog.New(slog.NewTextHandler(log, nil))
		m.start()
		c.invite(InviteTerms{})
		snapshots := filepath.Join(m.dir, raftDir, "snapshots")
		c.check(errors.Join(os.Remove(snapshots), os.WriteFile(snapshots, nil, 0o600)))

		for _, pause := range []time.Duration{0, 0, repeatErrorAfter} {
			time.Sleep(pause)
			c.wantError(m.master.consensus.Snapshot().Error(), "snapshot")
		}
		text, err := os.ReadFile(log.Name())
		c.check(err)
		const warning = `level=WARN msg="Raft: failed to make snapshot directly" error="mkdir `
		if strings.Count(string(text), warning) != 2 || strings.Contains(string(text), "election") {
			c.Errorf("the log is:\n%s", text)
		}
	})
}
