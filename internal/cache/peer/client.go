package peer

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// lateAnswer is how long an offer is still listened for after the viewer has moved on.
const lateAnswer = 2 * time.Second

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

// Skipped reports whether a peer has failed too lately to be worth a viewer's time.
func (c *Client) Skipped(id string) bool { return c.health.skipped(id) || c.Shunned(id) }

// Shunned reports whether a peer must not be used at all.
func (c *Client) Shunned(id string) bool {
	return c.witnesses.Lied(id) || c.health.shunned(id) || c.identity.Revoked(id)
}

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

// GetOffer returns what a holder has of span. A failure is not held against it.
func (c *Client) GetOffer(ctx context.Context, from member.Contact, object cachestore.ObjectID, span byterange.Span) (Offer, error) {
	offer, err := member.Get[Offer](ctx, c.members, from, route(object, "offer", span), maxOfferBytes)
	return offer, named(err)
}

// Ask is GetOffer for a viewer who is waiting: it returns ErrTooSlow after timeout. The
// request runs on for a little, so that a holder that was only late is not skipped for long.
func (c *Client) Ask(from member.Contact, object cachestore.ObjectID, span byterange.Span, timeout time.Duration) (Offer, error) {
	type result struct {
		offer Offer
		err   error
	}
	answered := make(chan result)
	gaveUp := make(chan struct{})
	go func() {
		ctx, cancel := context.WithTimeout(context.Background(), timeout+lateAnswer)
		defer cancel()
		offer, err := c.GetOffer(ctx, from, object, span)
		select {
		case answered <- result{offer, err}:
		case <-gaveUp:
			if err == nil {
				c.health.answered(from.ID, false)
			}
		}
	}()
	select {
	case r := <-answered:
		if r.err != nil {
			c.blame(from, r.err)
		}
		return r.offer, r.err
	case <-time.After(timeout):
		c.blame(from, ErrTooSlow)
		close(gaveUp)
		return Offer{}, ErrTooSlow
	}
}

func (c *Client) blame(peer member.Contact, err error) {
	lied := errors.Is(err, errBadChunk)
	if lied {
		c.log.Warn("a peer's bytes were rejected, and it will not be used for an hour", "member", peer.ID, "cause", err)
	} else {
		c.log.Debug("a peer failed", "member", peer.ID, "cause", err)
	}
	c.health.failed(peer.ID, lied)
}
