package coordinator

import (
	"context"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/member"
)

const (
	// maxConnections allows every member of a large campus a few.
	maxConnections = 65536
	// drainTime is short because every call is safe to repeat elsewhere.
	drainTime = time.Second
)

// linkStatus tracks how a role's last attempt to reach the tier above it went, and logs only the changes.
type linkStatus struct {
	log *slog.Logger

	linkMu  sync.Mutex
	tried   bool
	problem error
}

func newLinkStatus(log *slog.Logger) linkStatus { return linkStatus{log: log} }

func (l *linkStatus) setOutcome(err error) {
	l.linkMu.Lock()
	defer l.linkMu.Unlock()
	switch {
	case err != nil && (l.problem == nil || isPermanent(err) && !isPermanent(l.problem)):
		l.log.Warn("out of touch with the campus; trying again", "cause", err)
	case err == nil && l.problem != nil:
		l.log.Info("in touch with the campus again")
	}
	l.tried, l.problem = true, err
}

// Ready reports whether the campus has been reached, or tried once.
func (l *linkStatus) Ready() bool {
	l.linkMu.Lock()
	defer l.linkMu.Unlock()
	return l.tried
}

// Problem returns why the latest attempt to reach the campus failed, or nil.
func (l *linkStatus) Problem() error {
	l.linkMu.Lock()
	defer l.linkMu.Unlock()
	return l.problem
}

func (l *linkStatus) saveOrLog(err error) {
	if err != nil {
		l.log.Warn("the membership could not be saved", "cause", err)
	}
}

func serve(ctx context.Context, rt router, listener net.Listener, log *slog.Logger) error {
	server := member.Server{
		Identity:       rt.identity,
		Handler:        rt,
		MaxConnections: maxConnections,
		Timeout:        messageTimeout,
		Drain:          drainTime,
		Log:            log,
	}
	return server.Run(ctx, listener)
}
