package member

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
)

// errNotRelayed marks a failure to connect through a relay, before any of the request was sent.
var errNotRelayed = errors.New("no connection through the relay")

// Connector makes a connection in two steps, so that the first can be timed or replaced. A *coordinator.Identity is one.
type Connector interface {
	DialPlain(ctx context.Context, address string) (net.Conn, error)
	// Handshake runs mutual TLS with the member that has this id. It closes plain if it fails.
	Handshake(ctx context.Context, plain net.Conn, id string) (net.Conn, error)
}

// OpenStream returns a plain connection to a member, through its relay.
type OpenStream func(ctx context.Context, to Contact) (net.Conn, error)

// NewRelayingClient returns a Client that connects directly where that works, and otherwise through the member's relay.
func NewRelayingClient(connector Connector, open OpenStream, pool Pool) *Client {
	direct := newDirectDialer(connector)
	// The two kinds of connection are pooled apart, so a relayed one is not reused once a direct one works.
	return &Client{transport: newTransport(direct.dial, pool), relayed: newTransport(Through(connector, open), pool), direct: direct}
}

// Through returns a Dial that runs mutual TLS from end to end of a relayed stream.
func Through(connector Connector, open OpenStream) Dial {
	return func(ctx context.Context, to Contact) (net.Conn, error) {
		conn, err := open(ctx, to)
		if err == nil {
			conn, err = connector.Handshake(ctx, conn, to.ID)
		}
		if err != nil {
			return nil, fmt.Errorf("%w: %w", errNotRelayed, err)
		}
		return conn, nil
	}
}

// DoDirect is Do without the relay. It returns ErrNotDirect, with nothing sent, where Do would turn to the relay.
func (c *Client) DoDirect(ctx context.Context, to Contact, method, path string, body io.Reader) (io.ReadCloser, error) {
	return do(ctx, c.transport, to, method, path, body)
}

func (c *Client) doEitherWay(ctx context.Context, to Contact, method, path string, body io.Reader) (io.ReadCloser, error) {
	if _, closes := body.(io.Closer); closes {
		body = io.NopCloser(body) // a failed dial would close it before the next way is tried
	}
	answer, err := c.DoDirect(ctx, to, method, path, body)
	if !errors.Is(err, ErrNotDirect) {
		return answer, err
	}
	answer, err = do(ctx, c.relayed, to, method, path, body)
	if !errors.Is(err, errNotRelayed) || !c.direct.await(ctx, to) {
		return answer, err
	}
	to.Relay, to.Reach = "", ReachDirect // the direct way was only slow
	return c.DoDirect(ctx, to, method, path, body)
}
