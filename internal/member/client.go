package member

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"
)

const (
	idleTimeout    = 30 * time.Second
	maxHeaderBytes = 8 << 10
	maxErrorBytes  = 4 << 10
)

// StatusError is an answer other than 200.
type StatusError struct {
	// From is the address that answered.
	From   string
	Status int
	// Body is the start of the answer's body.
	Body []byte
}

func (e *StatusError) Error() string {
	return fmt.Sprintf("%s answered %d %.256q", e.From, e.Status, bytes.TrimSpace(e.Body))
}

// Dial opens a mutual TLS connection, and checks who is at the other end.
type Dial func(ctx context.Context, to Contact) (net.Conn, error)

// Client calls other members, and keeps its connections for the next call.
type Client struct {
	transport *http.Transport
	// relayed and direct are set on a Client that uses relays.
	relayed *http.Transport
	direct  *directDialer
}

// Pool bounds a Client's idle connections. A Total of zero means no limit.
type Pool struct{ PerMember, Total int }

type contactKey struct{}

// NewClient returns a Client that connects only to the member whose id it is given.
func NewClient(identity Identity, pool Pool) *Client {
	dial := func(ctx context.Context, to Contact) (net.Conn, error) {
		return identity.DialMember(ctx, to.ID, to.Address)
	}
	return NewClientWith(dial, pool)
}

// NewClientWith returns a Client that leaves the check to dial, for members that are known only by their address.
func NewClientWith(dial Dial, pool Pool) *Client { return &Client{transport: newTransport(dial, pool)} }

func newTransport(dial Dial, pool Pool) *http.Transport {
	return &http.Transport{
		DialTLSContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return dial(ctx, ctx.Value(contactKey{}).(Contact))
		},
		DisableCompression:     true,
		MaxIdleConns:           pool.Total,
		MaxIdleConnsPerHost:    pool.PerMember,
		IdleConnTimeout:        idleTimeout,
		MaxResponseHeaderBytes: maxHeaderBytes,
	}
}

// CloseIdleConnections leaves the Client usable.
func (c *Client) CloseIdleConnections() {
	c.transport.CloseIdleConnections()
	if c.relayed != nil {
		c.relayed.CloseIdleConnections()
	}
}

// Do sends a request, and returns the body of a 200. Any other answer is a *StatusError.
func (c *Client) Do(ctx context.Context, to Contact, method, path string, body io.Reader) (io.ReadCloser, error) {
	if c.relayed != nil && to.Relay != "" {
		return c.doEitherWay(ctx, to, method, path, body)
	}
	return do(ctx, c.transport, to, method, path, body)
}

func do(ctx context.Context, transport *http.Transport, to Contact, method, path string, body io.Reader) (io.ReadCloser, error) {
	// With the id as the host, a pooled connection serves only the member that it was checked for.
	host := to.ID
	if host == "" {
		host = to.Address
	}
	request, err := http.NewRequestWithContext(context.WithValue(ctx, contactKey{}, to), method, "https://"+host+path, body)
	if err != nil {
		return nil, err
	}
	if request.GetBody != nil {
		// Every call is safe to repeat. This unsent header lets net/http retry on a stale connection.
		request.Header["Idempotency-Key"] = nil
	}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(io.LimitReader(response.Body, maxErrorBytes)) // else the status has to do
	return nil, &StatusError{From: to.Address, Status: response.StatusCode, Body: text}
}

// Post sends a message as JSON, and returns the body of a 200.
func Post[Message any](ctx context.Context, c *Client, to Contact, path string, message Message) (io.ReadCloser, error) {
	text, err := json.Marshal(message)
	if err != nil {
		return nil, err
	}
	return c.Do(ctx, to, http.MethodPost, path, bytes.NewReader(text))
}

// Call is Post for an answer in JSON, of at most limit bytes.
func Call[Answer, Message any](ctx context.Context, c *Client, to Contact, path string, message Message, limit int64) (Answer, error) {
	body, err := Post(ctx, c, to, path, message)
	return readAnswer[Answer](body, err, limit)
}

// Get asks for an answer in JSON, of at most limit bytes.
func Get[Answer any](ctx context.Context, c *Client, to Contact, path string, limit int64) (Answer, error) {
	body, err := c.Do(ctx, to, http.MethodGet, path, nil)
	return readAnswer[Answer](body, err, limit)
}

func readAnswer[Answer any](body io.ReadCloser, err error, limit int64) (answer Answer, _ error) {
	if err != nil {
		return answer, err
	}
	defer body.Close()
	return ReadJSON[Answer](body, limit)
}
