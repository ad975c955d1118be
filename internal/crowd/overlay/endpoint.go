// Package overlay connects origins and surrogates: they find each other through the master (Discovery),
// call each other over mutual TLS (Endpoint), and send files down the distribution tree (Pusher).
package overlay

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
	"github.com/potluck-cache/potluck/internal/member"
)

const (
	maxConnections     = 4096
	idleConnsPerMember = 8
	maxQuotedBytes     = 256
)

// Campus is a role's membership.
type Campus struct {
	Identity *coordinator.Identity
	Observer *coordinator.Observer
	// Listener is where other members call, and Address where they are told to.
	Listener net.Listener
	Address  string
}

// Endpoint is a role's client and server for the routes between members.
type Endpoint struct {
	identity member.Identity
	mux      *http.ServeMux
	client   *member.Client
}

// NewEndpoint returns an Endpoint with no routes.
func NewEndpoint(identity member.Identity) *Endpoint {
	client := member.NewClient(identity, member.Pool{PerMember: idleConnsPerMember})
	return &Endpoint{identity: identity, mux: http.NewServeMux(), client: client}
}

// Serve handles calls until ctx ends.
func (e *Endpoint) Serve(ctx context.Context, listener net.Listener, log *slog.Logger) error {
	defer e.client.CloseIdleConnections()
	server := member.Server{
		Identity:       e.identity,
		Handler:        e.mux,
		MaxConnections: maxConnections,
		Drain:          time.Second,
		CancelOnStop:   true, // a stream of reports never ends by itself
		Log:            log,
	}
	return server.Run(ctx, listener)
}

// Call is one request from a member.
type Call struct {
	From    certs.Member
	Writer  http.ResponseWriter
	Request *http.Request
}

// Context is that of the request.
func (c Call) Context() context.Context { return c.Request.Context() }

// FromOrigin reports whether the caller is enrolled as an origin.
func (c Call) FromOrigin() bool { return c.From.Role == member.RoleOrigin }

// Reply responds to protocol.RouteMeta.
func (c Call) Reply(envelope protocol.Envelope) error {
	return member.WriteJSON(c.Writer, http.StatusOK, envelope)
}

// Handle adds a route. allow sees the caller's certificate before the body is read.
func Handle[Message any](e *Endpoint, route string, allow func(Call) bool, serve func(Call, Message) error) {
	handle := func(w http.ResponseWriter, r *http.Request) error {
		from, err := e.identity.Sender(r)
		if err != nil {
			return protocol.Error{Status: http.StatusForbidden, Text: err.Error()}
		}
		call := Call{From: from, Writer: w, Request: r}
		if !allow(call) {
			return protocol.ErrForbidden
		}
		message, err := member.ReadJSON[Message](r.Body, protocol.MaxMessageBytes)
		if err != nil {
			return protocol.Error{Status: http.StatusBadRequest, Text: err.Error()}
		}
		return serve(call, message)
	}
	e.mux.HandleFunc("POST "+route, func(w http.ResponseWriter, r *http.Request) {
		err := handle(w, r)
		if known, ok := errors.AsType[protocol.Error](err); ok {
			http.Error(w, known.Text, known.Status)
		} else if err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
		}
	})
}

// Open calls a member, and returns the body of a 200. Any other status is a protocol.Error.
func Open[Message any](ctx context.Context, e *Endpoint, to member.Contact, route string, message Message) (io.ReadCloser, error) {
	body, err := member.Post(ctx, e.client, to, route, message)
	return body, asProtocolError(err)
}

// Send calls a member, and discards the response.
func Send[Message any](ctx context.Context, e *Endpoint, to member.Contact, route string, message Message) error {
	body, err := Open(ctx, e, to, route, message)
	if err != nil {
		return err
	}
	return body.Close()
}

// FetchMeta calls protocol.RouteMeta. The caller must verify the envelope.
func (e *Endpoint) FetchMeta(ctx context.Context, from member.Contact, file protocol.FileRequest) (protocol.Envelope, error) {
	envelope, err := member.Call[protocol.Envelope](ctx, e.client, from, protocol.RouteMeta, file, protocol.MaxMessageBytes)
	return envelope, asProtocolError(err)
}

// asProtocolError keeps another member's status, so that a surrogate passes it on to its own child.
func asProtocolError(err error) error {
	failed, ok := errors.AsType[*member.StatusError](err)
	if !ok {
		return err
	}
	text := bytes.TrimSpace(failed.Body[:min(len(failed.Body), maxQuotedBytes)])
	return protocol.Error{Status: failed.Status, Text: fmt.Sprintf("%s said %q", failed.From, text)}
}
