package peer

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// lateAnswer is how long an offer is still listened for after the viewer has moved on.
const lateAnswer = 2 * time.Second

var (
	// ErrBusy means that the peer is well but will not serve now.
	ErrBusy = errors.New("the peer is busy")
	// ErrDoneItsShare means that the peer has just sent these bytes to others, who should be tried first.
	ErrDoneItsShare = errors.New("the peer has done its share")
	// ErrTooSlow means that the peer went silent, or that its bytes stopped coming.
	ErrTooSlow = errors.New("the peer is too slow")
)

// Client fetches from other members, and remembers which of them fail.
type Client struct {
	// Strict, if set before first use, takes only chunks that an operator's gateway fetched from the origin.
	Strict bool

	identity  *coordinator.Identity
	witnesses *lru.Map[string, standing]
	transport *http.Transport
	health    health
	log       *slog.Logger
}

type holderKey struct{}

// NewClient returns a Client that speaks as identity.
func NewClient(identity *coordinator.Identity, log *slog.Logger) *Client {
	return &Client{identity: identity, log: log, witnesses: lru.New[string, standing](rememberedPeople), transport: &http.Transport{
		DialTLSContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return identity.Connect(ctx, ctx.Value(holderKey{}).(coordinator.Holder))
		},
		DisableCompression:     true,
		MaxIdleConns:           64,
		MaxIdleConnsPerHost:    3,
		IdleConnTimeout:        30 * time.Second,
		MaxResponseHeaderBytes: 8 << 10,
	}}
}

// Close closes idle connections.
func (c *Client) Close() { c.transport.CloseIdleConnections() }

// Skipped reports whether a peer has failed too lately to be worth a viewer's time.
func (c *Client) Skipped(id string) bool { return c.health.skipped(id) || c.Shunned(id) }

// Shunned reports whether a peer must not be used at all.
func (c *Client) Shunned(id string) bool {
	known, _ := c.witnesses.Get(id)
	return known.lied || c.health.shunned(id) || c.identity.Revoked(id)
}

func (c *Client) call(ctx context.Context, method string, from coordinator.Holder, object cachestore.ObjectID, what string, span byterange.Span, query string, body io.Reader) (io.ReadCloser, error) {
	// The id is the host, so that a pooled connection is only ever used for the member that it was checked for.
	url := fmt.Sprintf("https://%s/v1/objects/%x/%s?start=%d&end=%d%s", from.ID, object, what, span.Start, span.End, query)
	request, err := http.NewRequestWithContext(context.WithValue(ctx, holderKey{}, from), method, url, body)
	if err != nil {
		return nil, err
	}
	response, err := c.transport.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	defer response.Body.Close()
	io.CopyN(io.Discard, response.Body, maxOfferBytes)
	switch response.StatusCode {
	case http.StatusTooManyRequests:
		return nil, ErrBusy
	case http.StatusConflict:
		return nil, ErrDoneItsShare
	case http.StatusGone:
		return nil, errUnwanted
	}
	return nil, fmt.Errorf("the peer answered %s", response.Status)
}

// Ask returns what a holder has of span, or ErrTooSlow after patience. The
// request runs on for a little, so that a holder that was only late is not skipped for long.
func (c *Client) Ask(from coordinator.Holder, object cachestore.ObjectID, span byterange.Span, patience time.Duration) (Offer, error) {
	type result struct {
		offer Offer
		err   error
	}
	answered := make(chan result)
	gaveUp := make(chan struct{})
	go func() {
		ctx, cancel := context.WithTimeout(context.Background(), patience+lateAnswer)
		defer cancel()
		offer, err := askJSON[Offer](ctx, c, from, object, "offer", span)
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
	case <-time.After(patience):
		c.blame(from, ErrTooSlow)
		close(gaveUp)
		return Offer{}, ErrTooSlow
	}
}

func askJSON[Answer Offer | Latest](
	ctx context.Context, c *Client, from coordinator.Holder, object cachestore.ObjectID, what string, span byterange.Span,
) (answer Answer, err error) {
	body, err := c.call(ctx, http.MethodGet, from, object, what, span, "", nil)
	if err != nil {
		return answer, err
	}
	defer body.Close()
	text, err := io.ReadAll(io.LimitReader(body, maxOfferBytes))
	if err == nil {
		err = json.Unmarshal(text, &answer)
	}
	return answer, err
}

func (c *Client) blame(peer coordinator.Holder, err error) {
	lied := errors.Is(err, errBadChunk)
	if lied {
		c.log.Warn("a peer's bytes were rejected, and it will not be used for an hour", "member", peer.ID, "cause", err)
	} else {
		c.log.Debug("a peer failed", "member", peer.ID, "cause", err)
	}
	c.health.failed(peer.ID, lied)
}
