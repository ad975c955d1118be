package coordinator

import (
	"context"
	"net/http"
)

type callbackAnswer struct {
	Reached bool `json:"reached"`
}

// Reachable asks the parent to connect to this member as a peer would.
func (m *Member) Reachable(ctx context.Context) (bool, error) {
	answer, err := askParent[callbackAnswer](ctx, m, routeCallback, nothing{})
	return answer.Reached, err
}

// handleCallback says only whether the caller itself answered, so it tells nothing of any other port.
func (p *Parent) handleCallback(ctx context.Context, from caller, _ nothing) (callbackAnswer, error) {
	p.mu.Lock()
	allowed := p.limitsOf(from).lookups.Allow()
	var holder Holder
	if h := p.own.members[from.id]; h != nil {
		holder = h.Holder
	}
	p.mu.Unlock()
	if !allowed {
		return callbackAnswer{}, errTooOften
	}
	if holder.Address == "" {
		return callbackAnswer{}, refuse(http.StatusConflict, "this parent has had no heartbeat from the member")
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout/2)
	defer cancel()
	conn, err := p.identity.Connect(ctx, holder)
	if err == nil {
		conn.Close()
	}
	return callbackAnswer{Reached: err == nil}, nil
}
