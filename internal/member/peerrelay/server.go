package peerrelay

import (
	"bytes"
	"context"
	"io"
	"maps"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-yamux/v5"
	"golang.org/x/time/rate"

	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/member"
)

// Membership says who is calling, and who has been revoked. A *coordinator.Identity does.
type Membership interface {
	Sender(*http.Request) (certs.Member, error)
	Revoked(id string) bool
	RevokedMembers() (map[string]bool, <-chan struct{})
}

// Server is a relay. It has no way to dial: it joins only sessions that members opened.
type Server struct {
	membership Membership
	limits     Limits
	pace       *rate.Limiter
	allowances *lru.Map[string, allowance]
	serving    sync.WaitGroup

	streams, carried, refused, growth atomic.Int64

	mu       sync.Mutex
	attached map[string]*session
	stopped  bool
}

// Stats are a relay's totals. They name nobody.
type Stats struct {
	Members int   `json:"members"`
	Streams int64 `json:"streams"`
	Bytes   int64 `json:"bytes"`
	// Refused counts the sessions and streams that were over a limit.
	Refused int64 `json:"refused"`
}

// NewServer returns a relay, which serves Route. Run must be called too.
func NewServer(membership Membership, limits Limits) *Server {
	return &Server{
		membership: membership, limits: limits, pace: newPace(limits.Rate),
		allowances: lru.New[string, allowance](2*limits.Connections + 1), attached: map[string]*session{},
	}
}

// Limits returns the limits that the relay was made with.
func (s *Server) Limits() Limits { return s.limits }

// Stats returns the present totals.
func (s *Server) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Stats{Members: len(s.attached), Streams: s.streams.Load(), Bytes: s.carried.Load(), Refused: s.refused.Load()}
}

// Run ends the sessions of members as they are revoked, and all sessions when ctx ends.
func (s *Server) Run(ctx context.Context) {
	for ctx.Err() == nil {
		revoked, changed := s.membership.RevokedMembers()
		for id := range revoked {
			if attached := s.sessionOf(id); attached != nil {
				go attached.Close() // closing TLS can wait on a dead link
			}
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
	s.mu.Lock()
	s.stopped = true
	all := slices.Collect(maps.Values(s.attached))
	s.mu.Unlock()
	for _, attached := range all {
		go attached.Close()
	}
	s.serving.Wait()
}

func (s *Server) sessionOf(id string) *session {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.attached[id]
}

// ServeHTTP upgrades a member's request to a session.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Connection", "close") // after a refusal, since the session's first frames follow the request
	sender, err := s.membership.Sender(r)
	if err != nil || sender.Role != member.RoleClient && sender.Role != member.RoleGateway {
		http.Error(w, "only clients and gateways in good standing may use a relay", http.StatusForbidden)
		return
	}
	if r.Header.Get("Upgrade") != protocol {
		http.Error(w, "a relay needs an upgrade to "+protocol, http.StatusBadRequest)
		return
	}
	s.mu.Lock()
	room := s.hasRoom(sender.ID)
	s.mu.Unlock()
	if !room || !s.allowanceOf(sender.ID).opens.Allow() {
		s.refused.Add(1)
		http.Error(w, "the relay is at its limit: its operator can raise --relay-connections", http.StatusTooManyRequests)
		return
	}
	s.upgrade(w, sender)
}

// hasRoom needs s.mu.
func (s *Server) hasRoom(id string) bool {
	return !s.stopped && (s.attached[id] != nil || len(s.attached) < s.limits.Connections)
}

// upgrade answers only once the session is attached, since the member then tells others to come for it.
func (s *Server) upgrade(w http.ResponseWriter, sender certs.Member) {
	conn, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return
	}
	conn.SetReadDeadline(time.Time{})
	conn.SetWriteDeadline(time.Now().Add(deadAfter))
	limitUnsent(conn)
	early, _ := buffered.Peek(buffered.Reader.Buffered())
	frames := &lateWriter{&readerConn{conn, io.MultiReader(bytes.NewReader(bytes.Clone(early)), conn)}, make(chan struct{})}
	upgraded, err := startSession(yamux.Server, frames, s.newWindow)
	if err != nil {
		return
	}
	if s.attach(sender, upgraded) {
		io.WriteString(conn, upgradeResponse) // a failure shows again in the session
	} else {
		conn.Close()
	}
	close(frames.ready)
}

// attach replaces the member's earlier session, which a sleep or a move has probably killed.
func (s *Server) attach(sender certs.Member, next *session) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.hasRoom(sender.ID) || s.membership.Revoked(sender.ID) {
		return false
	}
	if earlier := s.attached[sender.ID]; earlier != nil {
		s.serving.Go(func() { earlier.Close() })
	}
	s.attached[sender.ID] = next
	id, expires := sender.ID, sender.Expires
	s.serving.Go(func() { s.serve(id, expires, next) })
	return true
}

func (s *Server) serve(id string, expires time.Time, attached *session) {
	expiry := time.AfterFunc(time.Until(expires), func() { attached.Close() })
	defer expiry.Stop()
	for {
		from, err := attached.accept()
		if err != nil {
			break
		}
		s.serving.Go(func() { s.splice(id, from) })
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.attached[id] == attached {
		delete(s.attached, id)
	}
}

// Open returns a plain connection from the relay itself to a member that is attached.
func (s *Server) Open(ctx context.Context, to member.Contact) (net.Conn, error) {
	opened, err := s.open(ctx, to.ID)
	if err != nil {
		return nil, err
	}
	return opened, nil
}

func (s *Server) open(ctx context.Context, id string) (*stream, error) {
	attached := s.sessionOf(id)
	if attached == nil {
		return nil, ErrNotAttached
	}
	ctx, cancel := context.WithTimeout(ctx, deadAfter)
	defer cancel()
	return attached.open(ctx)
}
