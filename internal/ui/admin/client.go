package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
)

// ErrNotRunning means that no role answers for a data folder.
var ErrNotRunning = errors.New("no role is running")

// Client reaches the role that runs on a data folder.
type Client struct{ dir, address, token string }

// direct ignores proxy variables, which may name Potluck itself.
var direct = &http.Transport{DisableKeepAlives: true}

// Find returns the Client for the role on dir.
func Find(dir string) (*Client, error) {
	c := &Client{dir: dir, address: readLine(dir, addressFile), token: readLine(dir, tokenFile)}
	if c.address == "" || c.token == "" {
		return nil, c.notRunning()
	}
	return c, nil
}

func (c *Client) notRunning() error {
	return fmt.Errorf("%w on %s, or you may not read that folder: start it, or name its folder with --data", ErrNotRunning, c.dir)
}

// Open sends a request and returns the body of a successful response.
func Open[Request any](ctx context.Context, c *Client, method, path string, request Request) (io.ReadCloser, error) {
	body, err := json.Marshal(request)
	if err != nil {
		return nil, err
	}
	if _, none := any(request).(None); none {
		body = nil
	}
	r, err := http.NewRequestWithContext(ctx, method, "http://"+c.address+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	r.Header.Set("Authorization", "Bearer "+c.token)
	response, err := direct.RoundTrip(r)
	if err != nil {
		return nil, errors.Join(c.notRunning(), ctx.Err())
	}
	if response.StatusCode/100 == 2 {
		return response.Body, nil
	}
	defer response.Body.Close()
	// A route that is missing altogether answers in plain text.
	failure := &Error{
		Status:  response.StatusCode,
		Message: fmt.Sprintf("the role on %s does not offer this: name the right one's folder with --data", c.dir),
	}
	_ = json.NewDecoder(io.LimitReader(response.Body, maxRequestBytes)).Decode(failure)
	return nil, failure
}

// Call sends a request and decodes its response.
func Call[Response, Request any](ctx context.Context, c *Client, method, path string, request Request) (response Response, err error) {
	body, err := Open(ctx, c, method, path, request)
	if err != nil {
		return response, err
	}
	defer body.Close()
	if _, none := any(response).(None); none {
		return response, nil
	}
	return response, json.NewDecoder(body).Decode(&response)
}

// Get is Call for a GET.
func Get[Response any](ctx context.Context, c *Client, path string) (Response, error) {
	return Call[Response](ctx, c, http.MethodGet, path, None{})
}
