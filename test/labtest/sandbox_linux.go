package labtest

import (
	"os"
	"os/exec"
	"runtime"
	"sync"
	"testing"

	"golang.org/x/sys/unix"
)

// Sandbox returns a command that runs the test binary again with args, in namespaces of its own.
// It has no way out, and whatever it starts or sets up ends with it.
func Sandbox(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	Tool(t, "nsenter")
	flags := []string{"--net", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child"}
	if os.Geteuid() != 0 {
		flags = append(flags, "--map-root-user")
	}
	if exec.Command(Tool(t, "unshare"), append(flags, "true")...).Run() != nil {
		Missing(t, "the right to make network namespaces")
	}
	flags = append(flags, os.Args[0])
	return exec.CommandContext(t.Context(), "unshare", append(flags, args...)...)
}

// InNamespace calls do in a network namespace that `ip netns` made. The sockets and devices that it opens stay there.
func InNamespace(name string, do func() error) error {
	namespace, err := os.Open("/run/netns/" + name)
	if err != nil {
		return err
	}
	defer namespace.Close()
	var thread sync.WaitGroup
	thread.Go(func() {
		runtime.LockOSThread() // and never unlocked, so that the thread ends with the goroutine
		err = unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET)
		if err == nil {
			err = do()
		}
	})
	thread.Wait()
	return err
}
