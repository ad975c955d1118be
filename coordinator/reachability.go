package coordinator

import (
	"context"
	"net/http"
	"time"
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
	result := p.callBack(ctx, holder, callTimeout/2)
	p.mu.Lock()
	defer p.mu.Unlock()
	if check := &p.limitsOf(from).reach; check.callback >= reached && check.callback != result {
		check.forget() // its firewall has changed
	}
	return callbackResponse{Reached: result == reached}, nil
}

func (p *Parent) callBack(ctx context.Context, to Holder, timeout time.Duration) outcome {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	conn, err := p.identity.Connect(ctx, to)
	if err != nil {
		return failed
	}
	conn.Close()
	return reached
}
