package coordinator

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"time"
)

const (
	routeAdvertise = "/v1/master/advertise"

	maxAdverts     = 1024
	maxAdvertBytes = 8 << 10
)

var crowdRoles = []Role{RoleOrigin, RoleSurrogate}

// Advert is how origins and surrogates find each other. The master fills in the
// id from the sender's certificate, and passes Detail on unread.
type Advert struct {
	Holder
	Detail json.RawMessage `json:"detail"`
}

type postedAdvert struct {
	Advert
	role Role
	at   time.Time
}

// Advertise posts the advert of an origin or a surrogate for ten seconds, and
// returns those of the other role. An empty address withdraws it.
func (o *Observer) Advertise(ctx context.Context, address string, detail json.RawMessage) ([]Advert, error) {
	if !o.masters.identity.Enrolled() {
		return nil, errNotEnrolled
	}
	return askLeader[[]Advert](ctx, o.masters, callTimeout, routeAdvertise, Advert{Holder{Address: address}, detail})
}

func (m *Master) handleAdvertise(_ context.Context, state *leaderState, from caller, advert Advert) ([]Advert, error) {
	withdrawn := advert.Address == ""
	advert.Holder = Holder{ID: from.id, Address: from.complete(advert.Address)}
	if !withdrawn && advert.Address == "" || len(advert.Detail) > maxAdvertBytes {
		return nil, refuse(http.StatusBadRequest, "an advert needs a HOST:PORT address, and at most %d bytes of detail", maxAdvertBytes)
	}
	now := state.lockAndSweep()
	defer state.mu.Unlock()
	delete(state.adverts, from.id)
	others := []Advert{}
	for id, posted := range state.adverts {
		if now.Sub(posted.at) > silenceLimit || m.identity.Revoked(id) {
			delete(state.adverts, id)
		} else if posted.role != from.role {
			others = append(others, posted.Advert)
		}
	}
	if len(state.adverts) >= maxAdverts {
		return nil, refuse(http.StatusTooManyRequests, "the campus already has %d origins and surrogates", maxAdverts)
	}
	if state.adverts == nil {
		state.adverts = map[string]postedAdvert{}
	}
	if !withdrawn {
		state.adverts[from.id] = postedAdvert{advert, from.role, now}
	}
	slices.SortFunc(others, func(a, b Advert) int { return cmp.Compare(a.ID, b.ID) })
	return others, nil
}
