package coordinator

import (
	"context"
	"net/http"
)

type callbackResponse struct {
	Reached bool `json:"reached"`
}

// Reachable asks the parent to connect to this member as a peer would.
func (m *Member) Reachable(ctx context.Context) (bool, error) {
	response, err := askParent[callbackResponse](ctx, m, routeCallback, nothing{})
	return response.Reached, err
}

// handleCallback says only whether the caller itself answered, so it tells nothing of any other port.
func (p *Parent) handleCallback(ctx context.Context, from caller, _ nothing) (callbackResponse, error) {
	p.mu.Lock()
	allowed := p.limitsOf(from).lookups.Allow()
	var holder Holder
	if h := p.own.members[from.id]; h != nil {
		holder = h.Holder
	}
	p.mu.Unlock()
	if !allowed {
		return callbackResponse{}, errTooOften
	}
	if holder.Address == "" {
		return callbackResponse{}, refuse(http.StatusConflict, "this parent has had no heartbeat from the member")
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout/2)
	defer cancel()
	conn, err := p.identity.Connect(ctx, holder)
	if err == nil {
		conn.Close()
	}
	return callbackResponse{Reached: err == nil}, nil
}
