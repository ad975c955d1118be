// Package httpserve gives every listener the same limits and the same way to stop.
package httpserve

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"time"
)

const (
	// MaxHeaderBytes is above the 256 KiB that browsers allow themselves.
	MaxHeaderBytes = 512 << 10
	headerTimeout  = 20 * time.Second
	idleTimeout    = 2 * time.Minute
	// DrainTime is how long answers in progress get when a role stops.
	DrainTime = 5 * time.Second
)

// New returns a server with the common limits. Broken connections are logged at debug level.
func New(handler http.Handler, log *slog.Logger) *http.Server {
	return &http.Server{
		Handler:           handler,
		MaxHeaderBytes:    MaxHeaderBytes,
		ReadHeaderTimeout: headerTimeout,
		IdleTimeout:       idleTimeout,
		ErrorLog:          slog.NewLogLogger(log.Handler(), slog.LevelDebug),
	}
}

// Run serves until ctx ends, then lets answers finish for up to drain.
func Run(ctx context.Context, server *http.Server, listener net.Listener, drain time.Duration) error {
	served := make(chan error, 1)
	go func() { served <- server.Serve(listener) }()
	select {
	case err := <-served:
		return errors.Join(err, server.Close())
	case <-ctx.Done():
	}
	draining, stop := context.WithTimeout(context.Background(), drain)
	defer stop()
	if server.Shutdown(draining) != nil {
		server.Close()
	}
	<-served
	return nil
}
