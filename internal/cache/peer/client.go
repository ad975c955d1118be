package peer

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/url"

	"github.com/potluck-cache/potluck/internal/cache/gate"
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

var pool = member.Pool{PerMember: 3, Total: 64}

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
	return &Client{identity: identity, witnesses: witnesses, members: member.NewClient(identity, pool), health: newHealth(), log: log}
}

// UseRelays lets the Client reach members through their relays. It comes before any other call.
func (c *Client) UseRelays(connector member.Connector, open member.OpenStream) {
	c.members = member.NewRelayingClient(connector, open, pool)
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
// A gateway's feed learns the object's id and sees the bytes. A transfer with a key never uses one.
func (c *Client) openChunks(ctx context.Context, t Transfer, query string) (io.ReadCloser, error) {
	path := route(t.Object, "chunks", t.Span) + query + c.proofFor(t.From, t.Key)
	if t.From.Feeds && !t.Key.Valid() {
		frames, err := c.members.DoDirect(ctx, t.From, http.MethodGet, path, nil)
		if !errors.Is(err, member.ErrNotDirect) {
			return frames, err
		}
		feed := route(t.Object, "feed", t.Span) + query + "&from=" + url.QueryEscape(t.From.ID)
		frames, err = c.members.Do(ctx, t.From.RelayContact(), http.MethodGet, feed, nil)
		if err == nil || ctx.Err() != nil || named(err) != err {
			return frames, err
		}
		c.log.Debug("a gateway did not feed", "gateway", t.From.Relay, "cause", err)
	}
	return c.members.Do(ctx, t.From, http.MethodGet, path, nil)
}

// proofFor returns the part of a query that shows a holder that this member has a key, or "" if it has none.
func (c *Client) proofFor(holder member.Contact, key gate.Key) string {
	if !key.Valid() {
		return ""
	}
	return "&proof=" + key.Proof(c.identity.ID(), holder.ID)
}
