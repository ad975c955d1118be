package formats

import (
	"os/exec"
	"strings"
	"testing"

	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestPreloadNamesTheReleasedServersThatCannotTakePart(t *testing.T) {
	old := releasedBuild(t)
	internet, build := Alone(t), Build(t)
	preload := func(dir string, args ...string) string {
		printed, _ := exec.Command(string(build), append([]string{"preload", "--data", dir}, args...)...).CombinedOutput()
		return string(printed)
	}
	add := []string{"add", internet.Publish("week1.mp4", 1000).URL, "--window", "now", "--rate", "50Mbit"}
	master := func(b Binary, args ...string) string {
		return b.Start(t, "master", t.TempDir(), append(args, "--listen", "127.0.0.1:0")...).Status.Data
	}
	join := func(dir, role string) string {
		return "--join=" + build.Output(t, "invite", "--data", dir, "--role", role)
	}

	leader := master(build)
	Contains(t, "with no gateway", preload(leader, add...), "The campus has no gateway")
	old.Start(t, "run", t.TempDir(), append(internet.ClientFlags(), join(leader, "gateway"))...)
	Eventually(t, "the old gateway to be named", func() bool { return strings.Contains(preload(leader), "cannot preload: upgrade it") })
	replica := master(old, join(leader, "master"))
	Contains(t, "with an old replica", preload(leader, add...), "cannot keep preload lists")
	Contains(t, "the old replica, past the list in its log", old.Output(t, "members", "--data", replica), "gateway")

	leader = master(old)
	gateway := build.Start(t, "run", t.TempDir(), append(internet.ClientFlags(), join(leader, "gateway"))...)
	Eventually(t, "a new gateway to have an old parent", func() bool { return gateway.Now(t).Client.Parent != "" })
	replica = master(build, join(leader, "master"))
	Eventually(t, "the old leader to be named", func() bool { return strings.Contains(preload(replica, add...), "cannot keep preload lists") })
}
