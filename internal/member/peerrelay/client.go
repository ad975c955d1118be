package peerrelay

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-yamux/v5"

	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/web/httpserve"
)

const (
	// idleSession is how long a session with another member's relay is kept for the next stream.
	idleSession = 2 * time.Minute
	maxSessions = 32
	// maxAnswer bounds a relay's answer to the upgrade.
	maxAnswer = 4 << 10
)

// Client is a member's side of its relays. It keeps one session with each that it uses.
type Client struct {
	dial     member.Dial
	incoming *httpserve.Handoff
	ctx      context.Context
	stop     context.CancelFunc
	running  sync.WaitGroup

	mu    sync.Mutex
	links map[member.Contact]*link
}

// link is a session with one relay, from the dial until its end.
type link struct {
	close    context.CancelFunc
	dialled  chan struct{} // session is set, and streams may be opened
	accepted chan struct{} // the relay has agreed
	ended    chan struct{} // err is set
	session  *session
	err      error

	// These are guarded by Client.mu.
	used time.Time
	kept int // by Attach
}

// NewClient returns a Client that reaches relays with dial.
func NewClient(dial member.Dial) *Client {
	ctx, stop := context.WithCancel(context.Background())
	return &Client{dial: dial, incoming: httpserve.NewHandoff(relayedAddr{}), ctx: ctx, stop: stop, links: map[member.Contact]*link{}}
}

// Listener yields the plain connections that other members open through a relay.
func (c *Client) Listener() net.Listener { return c.incoming }

// Relayed reports whether a request came by way of Listener.
func Relayed(r *http.Request) bool { return r.RemoteAddr == relayedAddr{}.String() }

// Close ends every session.
func (c *Client) Close() {
	c.mu.Lock()
	c.stop()
	c.mu.Unlock()
	c.incoming.Close()
	c.running.Wait()
}

// Reset ends every session, as after a sleep or a change of address, which TCP is slow to notice.
func (c *Client) Reset() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, l := range c.links {
		l.close()
	}
	clear(c.links)
}

// Open returns a plain connection to a member, through its relay. It waits for no answer, so a refusal shows in the first Read.
func (c *Client) Open(ctx context.Context, to member.Contact) (net.Conn, error) {
	l, err := c.linkTo(to.RelayContact())
	if err == nil {
		err = l.await(ctx, l.dialled)
	}
	if err != nil {
		return nil, err
	}
	opened, err := l.session.open(ctx)
	if err != nil {
		return nil, err
	}
	if err := writeTarget(opened, to.ID); err != nil {
		opened.Close()
		return nil, err
	}
	return opened, nil
}

// Attachment is a session that is kept although it is idle, so that others can open streams to this member.
type Attachment struct {
	// Ended is closed when the session has ended.
	Ended <-chan struct{}
	// Release lets the session end once it is idle.
	Release func()
}

// Attach returns once a relay has accepted this member.
func (c *Client) Attach(ctx context.Context, relay member.Contact) (Attachment, error) {
	l, err := c.linkTo(relay)
	if err == nil {
		err = l.await(ctx, l.accepted)
	}
	if err != nil {
		return Attachment{}, err
	}
	keep := func(change int) {
		c.mu.Lock()
		defer c.mu.Unlock()
		l.kept += change
		l.used = time.Now()
	}
	keep(1)
	return Attachment{Ended: l.ended, Release: sync.OnceFunc(func() { keep(-1) })}, nil
}

func (l *link) await(ctx context.Context, step <-chan struct{}) error {
	select {
	case <-step:
		return nil
	case <-l.ended:
		return l.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (c *Client) linkTo(relay member.Contact) (*link, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx.Err() != nil {
		return nil, net.ErrClosed
	}
	l := c.links[relay]
	if l == nil {
		c.makeRoom()
		ctx, cancel := context.WithCancel(c.ctx)
		l = &link{close: cancel, dialled: make(chan struct{}), accepted: make(chan struct{}), ended: make(chan struct{})}
		c.links[relay] = l
		c.running.Go(func() {
			l.err = c.run(ctx, relay, l)
			c.mu.Lock()
			defer c.mu.Unlock()
			c.drop(relay, l)
			close(l.ended)
		})
	}
	l.used = time.Now()
	return l, nil
}

// makeRoom ends the session that was used least lately, if there are too many. c.mu is held.
func (c *Client) makeRoom() {
	spare := slices.DeleteFunc(slices.Collect(maps.Keys(c.links)), func(relay member.Contact) bool { return c.links[relay].kept > 0 })
	if len(spare) >= maxSessions {
		oldest := slices.MinFunc(spare, func(a, b member.Contact) int { return c.links[a].used.Compare(c.links[b].used) })
		c.drop(oldest, c.links[oldest])
	}
}

// drop needs c.mu.
func (c *Client) drop(relay member.Contact, l *link) {
	l.close()
	if c.links[relay] == l {
		delete(c.links, relay)
	}
}

// run returns why the session ended.
func (c *Client) run(ctx context.Context, relay member.Contact, l *link) error {
	conn, err := c.dial(ctx, relay)
	if err != nil {
		return err
	}
	defer conn.Close()
	context.AfterFunc(ctx, func() { conn.Close() })
	limitUnsent(conn)
	conn.SetDeadline(time.Now().Add(deadAfter))
	if _, err := io.WriteString(conn, upgradeRequest); err != nil {
		return err
	}
	// The session starts before the answer has come, which saves the first stream a round trip.
	frames := &lateReader{ready: make(chan struct{})}
	if l.session, err = startSession(yamux.Client, &readerConn{conn, frames}, nil); err != nil {
		return err
	}
	defer l.session.Close()
	close(l.dialled)
	frames.reader, frames.err = readUpgrade(conn, relay)
	close(frames.ready)
	if frames.err != nil {
		return frames.err
	}
	conn.SetReadDeadline(time.Time{})
	close(l.accepted)
	c.running.Go(func() { c.dropWhenIdle(relay, l) })
	for {
		accepted, err := l.session.accept()
		if err != nil {
			return err
		}
		c.incoming.Give(accepted)
	}
}

func (c *Client) dropWhenIdle(relay member.Contact, l *link) {
	for {
		select {
		case <-l.ended:
			return
		case <-time.After(idleSession / 4):
		}
		busy := l.session.NumStreams() > 0
		c.mu.Lock()
		if !busy && l.kept == 0 && time.Since(l.used) >= idleSession {
			c.drop(relay, l)
		}
		c.mu.Unlock()
	}
}

// readUpgrade reads the relay's answer, and returns what follows it.
func readUpgrade(conn net.Conn, relay member.Contact) (io.Reader, error) {
	buffered := bufio.NewReader(io.LimitReader(conn, maxAnswer))
	response, err := http.ReadResponse(buffered, nil)
	if err != nil {
		return nil, fmt.Errorf("the relay at %s did not answer: %w", relay.Address, err)
	}
	if response.StatusCode != http.StatusSwitchingProtocols {
		text, _ := io.ReadAll(response.Body) // else the status has to do
		return nil, &member.StatusError{From: relay.Address, Status: response.StatusCode, Body: text}
	}
	early, _ := buffered.Peek(buffered.Buffered())
	return io.MultiReader(bytes.NewReader(early), conn), nil
}
