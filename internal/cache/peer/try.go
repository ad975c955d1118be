package peer

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/member/peerrelay"
)

// routeTry is what a neighbour asks for, to find out whether it can connect. It concerns no video.
const routeTry = "/v1/try"

// Try reports whether a member accepts a new, direct connection. Any answer will do, since earlier releases lack the route.
func (c *Client) Try(ctx context.Context, to member.Contact) bool {
	fresh := member.NewClient(c.identity, member.Pool{})
	defer fresh.CloseIdleConnections()
	answer, err := fresh.Do(ctx, to, http.MethodGet, routeTry, nil)
	if err == nil {
		answer.Close()
	}
	_, refused := errors.AsType[*member.StatusError](err)
	return err == nil || refused
}

func (s *Server) serveTry(w http.ResponseWriter, r *http.Request) {
	sender, err := s.Identity.Sender(r)
	if err != nil {
		http.Error(w, "only members in good standing may call", http.StatusForbidden)
		return
	}
	if sender.Role == member.RoleClient && !peerrelay.Relayed(r) {
		s.tried.Store(time.Now().Unix())
	}
}

// LastTried returns when a neighbour's try last arrived. It bears out the neighbour's word that it got through.
func (s *Server) LastTried() time.Time { return time.Unix(s.tried.Load(), 0) }
