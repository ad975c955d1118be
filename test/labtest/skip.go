package labtest

import (
	"flag"
	"fmt"
	"os"
	"runtime"
	"sync"
	"testing"
)

// Long leaves a test out of `go test -short`. Tool, NodeModule and Build call it.
func Long(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("not in the short tier")
	}
}

// RunLong is the TestMain of a package that `go test -short` leaves out whole.
func RunLong(m *testing.M) {
	flag.Parse()
	if testing.Short() {
		flag.Set("test.skip", ".") // so that go test says "no tests to run"
	}
	m.Run()
}

// Missing skips a test that lacks a tool, except in CI, where it fails.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("%s is missing", what)
	}
	SkipLoudly(t, what+" is missing; .ci/run installs it")
}

var toldReasons sync.Map

// SkipLoudly skips a test for want of something. `go test` hides the output
// of a package that passes, so each reason also goes once to the terminal.
func SkipLoudly(t testing.TB, reason string) {
	t.Helper()
	if _, told := toldReasons.LoadOrStore(reason, true); !told && !testing.Verbose() {
		tellTerminal(fmt.Sprintf("SKIPPED %s, and any other test that needs the same: %s\n", t.Name(), reason))
	}
	t.Skip(reason)
}

func tellTerminal(line string) {
	name := "/dev/tty"
	if runtime.GOOS == "windows" {
		name = "CONOUT$"
	}
	terminal, err := os.OpenFile(name, os.O_WRONLY, 0)
	if err != nil {
		return // there is none
	}
	defer terminal.Close()
	terminal.WriteString(line)
}
