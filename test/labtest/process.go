package labtest

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/gofrs/flock"

	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
)

// Binary is the path of a built potluck.
type Binary string

// Build returns the real binary in a folder of the test's. It is built in the
// user's cache, so that every test of one checkout shares one link step.
func Build(t testing.TB) Binary {
	t.Helper()
	Long(t)
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = t.TempDir()
	}
	built := filepath.Join(cache, "potluck-tests", fmt.Sprintf("potluck-%x", crc32.ChecksumIEEE([]byte(Root()))))
	lock := flock.New(built + ".lock")
	Check(t, errors.Join(os.MkdirAll(filepath.Dir(built), 0o700), lock.Lock()))
	defer lock.Unlock()
	build := exec.CommandContext(t.Context(), "go", "build", "-C", Root(), "-buildvcs=false", "-o", built, "./cmd/potluck")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("go build: %v\n%s", err, output)
	}
	path := filepath.Join(t.TempDir(), "potluck")
	if os.Link(built, path) != nil {
		Check(t, os.Symlink(built, path))
	}
	return Binary(path)
}

// Output runs a short command and returns its standard output, trimmed.
func (b Binary) Output(t testing.TB, args ...string) string {
	t.Helper()
	var complaints strings.Builder
	command := exec.CommandContext(t.Context(), string(b), args...)
	command.Stderr = &complaints
	output, err := command.Output()
	if err != nil {
		t.Fatalf("potluck %s: %v\n%s", args[0], err, &complaints)
	}
	return strings.TrimSpace(string(output))
}

// Process is a role running as a process of its own.
type Process struct {
	*exec.Cmd
	Admin *admin.Client
	// Status is as it was once the role was healthy.
	Status api.Status
	ended  chan struct{}
}

// Start runs a role on dir with its admin port on loopback, and waits until it is healthy.
func (b Binary) Start(t testing.TB, role, dir string, args ...string) *Process {
	t.Helper()
	log := &syncBuffer{}
	args = append([]string{role, "--data", dir, "--admin", "127.0.0.1:0"}, args...)
	p := &Process{Cmd: exec.Command(string(b), args...), ended: make(chan struct{})}
	p.Stderr = log
	Check(t, p.Cmd.Start())
	go func() {
		p.Wait()
		close(p.ended)
	}()
	t.Cleanup(func() {
		p.End(os.Kill)
		if t.Failed() {
			t.Logf("log of %s:\n%s", filepath.Base(dir), log)
		}
	})
	Eventually(t, role+" to be healthy", func() bool {
		select {
		case <-p.ended:
			t.Fatalf("%s ended at once", role)
		default:
		}
		return p.healthy(t.Context(), dir)
	})
	return p
}

func (p *Process) healthy(ctx context.Context, dir string) bool {
	var err error
	if p.Admin, err = admin.Find(dir); err != nil {
		return false
	}
	if _, err = admin.Call[admin.None](ctx, p.Admin, http.MethodGet, "/healthz", admin.None{}); err != nil {
		return false
	}
	p.Status, err = admin.Get[api.Status](ctx, p.Admin, "/api/v1/status")
	return err == nil
}

// Now returns the role's present status.
func (p *Process) Now(t testing.TB) api.Status {
	t.Helper()
	status, err := admin.Get[api.Status](t.Context(), p.Admin, "/api/v1/status")
	Check(t, err)
	return status
}

// Memory returns a figure such as "VmHWM" or "RssAnon" from Linux's account of the process, in bytes.
func (p *Process) Memory(t testing.TB, name string) (bytes int64) {
	t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Process.Pid))
	if err != nil {
		t.Skip("memory is measured on Linux only")
	}
	_, line, _ := strings.Cut(string(status), name+":")
	_, err = fmt.Sscan(line, &bytes)
	Check(t, err)
	return bytes << 10
}

// End sends a signal, waits for the process to end, and returns its exit code.
func (p *Process) End(signal os.Signal) int {
	p.Process.Signal(signal)
	<-p.ended
	return p.ProcessState.ExitCode()
}

// Terminate asks the role to drain, and returns its exit code.
func (p *Process) Terminate() int { return p.End(syscall.SIGTERM) }

// ClientFlags returns the flags of a client on loopback that reaches only the campus's Origin.
func (c *Campus) ClientFlags() []string {
	flags := []string{
		"--listen", "127.0.0.1:0", "--peer-listen", "127.0.0.1:0", "--cache-host", lab.SiteHost, "--upstream-ca", c.OriginCAFile(),
	}
	for _, rule := range c.Origin.ConnectTo() {
		flags = append(flags, "--connect-to="+rule)
	}
	return flags
}
