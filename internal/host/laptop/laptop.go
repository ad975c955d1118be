// Package laptop reads whether this computer's battery is low and whether its link is metered.
package laptop

import (
	"context"
	"os"
	"os/exec"
	"runtime"
	"time"
)

const (
	// lowPercent is the level at which Windows starts its battery saver.
	lowPercent     = 20
	commandTimeout = 5 * time.Second
)

// State is what the system says. Whatever it does not say is false.
type State struct {
	// LowBattery is false while the computer is plugged in.
	LowBattery bool
	Metered    bool
}

// Read asks the system. It may run a program, so call it in the background.
func Read(ctx context.Context) State {
	switch runtime.GOOS {
	case "linux":
		return State{LowBattery: lowInSysfs(os.DirFS("/sys/class/power_supply")), Metered: meteredByNetworkManager(ctx)}
	case "darwin":
		// Only Network.framework knows a link's cost, and it cannot be called without cgo.
		return State{LowBattery: lowByPmset(output(ctx, "/usr/bin/pmset", "-g", "batt"))}
	default:
		return readWin32()
	}
}

// output returns what a program prints, or "" if it is missing, fails or hangs.
func output(ctx context.Context, program string, args ...string) string {
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	command := exec.CommandContext(ctx, program, args...)
	command.WaitDelay = time.Second
	text, err := command.Output()
	if err != nil {
		return ""
	}
	return string(text)
}
