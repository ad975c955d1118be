package coordinator

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/potluck-cache/potluck/internal/base/lru"
)

const (
	// repeatErrorAfter keeps a master that is down, which Raft reports at every try, from filling the log.
	repeatErrorAfter = time.Minute
	maxErrorKinds    = 128
)

// raftLogSink passes Raft's errors to the role's log as warnings, and its other news at the debug level.
type raftLogSink struct {
	log    *slog.Logger
	warned *lru.Map[string, time.Time] // by message
}

func newRaftLogger(log *slog.Logger) hclog.Logger {
	logger := hclog.NewInterceptLogger(&hclog.LoggerOptions{Output: io.Discard, Level: hclog.Off})
	logger.RegisterSink(&raftLogSink{log, lru.New[string, time.Time](maxErrorKinds)})
	return logger
}

func (s *raftLogSink) Accept(_ string, level hclog.Level, message string, args ...any) {
	ours := slog.LevelDebug
	if level >= hclog.Error && time.Since(s.lastWarned(message)) >= repeatErrorAfter {
		s.warned.Set(message, time.Now())
		ours = slog.LevelWarn
	}
	if level < hclog.Info || !s.log.Enabled(context.Background(), ours) {
		return
	}
	var attributes []slog.Attr
	for ; len(args) >= 2; args = args[2:] {
		attributes = append(attributes, slog.String(fmt.Sprint(args[0]), formatValue(args[1])))
	}
	s.log.LogAttrs(context.Background(), ours, "Raft: "+message, attributes...)
}

func (s *raftLogSink) lastWarned(message string) time.Time {
	at, _ := s.warned.Get(message)
	return at
}

func formatValue(value any) string {
	if deferred, ok := value.(hclog.Format); ok && len(deferred) > 0 {
		return fmt.Sprintf(fmt.Sprint(deferred[0]), deferred[1:]...)
	}
	return fmt.Sprint(value)
}
