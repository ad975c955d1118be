package member

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/web/httpserve"
)

// Server is a port for other members. A connection may come with no certificate, so every handler must ask Identity.Sender.
type Server struct {
	Identity       Identity
	Handler        http.Handler
	MaxConnections int
	// Timeout, if set, bounds the reading of a request and the writing of its answer.
	Timeout time.Duration
	// Drain is how long requests may go on after the server is told to stop.
	Drain time.Duration
	// CancelOnStop ends the requests' contexts at once, for answers that would otherwise never end.
	CancelOnStop bool
	// Relayed, if set, is a second source of connections, which its owner limits.
	Relayed net.Listener
	Log     *slog.Logger
}

// Run serves on listener until ctx ends.
func (s Server) Run(ctx context.Context, listener net.Listener) error {
	server := httpserve.New(s.Handler, s.Log)
	server.ReadTimeout = s.Timeout
	server.WriteTimeout = s.Timeout
	if s.CancelOnStop {
		server.BaseContext = func(net.Listener) context.Context { return ctx }
	}
	if s.Relayed != nil {
		var relayed sync.WaitGroup
		defer relayed.Wait()
		defer s.Relayed.Close()
		relayed.Go(func() { server.Serve(s.Identity.Listen(s.Relayed)) }) // it ends only with the server
	}
	return httpserve.Run(ctx, server, s.Identity.Listen(httpserve.Limit(listener, s.MaxConnections)), s.Drain)
}
