// Package demos is what `potluck demo` shows: scripted runs of a lab campus that print what happens.
package demos

import (
	"log/slog"
	"os"
)

// warningLog keeps the nodes' routine messages out of a demo's output.
func warningLog() *slog.Logger {
	return slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))
}
