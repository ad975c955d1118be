package peer

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"

	"github.com/potluck-cache/potluck/internal/member"
)

var (
	// ErrBusy means that the peer is well but will not serve now.
	ErrBusy = errors.New("the peer is busy")
	// ErrTryOthers means that the peer has just sent these bytes to others, who should be tried first.
	ErrTryOthers = errors.New("the peer asks for others to be tried first")
	// ErrTooSlow means that the peer went silent, or that its bytes stopped coming.
	ErrTooSlow = errors.New("the peer is too slow")
)

// Client fetches from other members, and remembers which of them fail.
type Client struct {
	identity  member.Identity
	witnesses Witnesses
	members   *member.Client
	health    health
	log       *slog.Logger
}

// NewClient returns a Client that speaks as identity.
func NewClient(identity member.Identity, witnesses Witnesses, log *slog.Logger) *Client {
	members := member.NewClient(identity, member.Pool{PerMember: 3, Total: 64})
	return &Client{identity: identity, witnesses: witnesses, members: members, health: newHealth(), log: log}
}

// Close closes idle connections.
func (c *Client) Close() { c.members.CloseIdleConnections() }

// named gives the refusals that mean something their own errors.
func named(err error) error {
	if refusal, ok := errors.AsType[*member.StatusError](err); ok {
		switch refusal.Status {
		case http.StatusTooManyRequests:
			return ErrBusy
		case http.StatusConflict:
			return ErrTryOthers
		case http.StatusGone:
			return ErrUnwanted
		}
	}
	return err
}

// openChunks asks for a transfer's frames. query is the rest of the request's query, from its "&".
func (c *Client) openChunks(ctx context.Context, t Transfer, query string) (io.ReadCloser, error) {
	return c.members.Do(ctx, t.From, http.MethodGet, route(t.Object, "chunks", t.Span)+query, nil)
}
