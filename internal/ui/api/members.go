package api

import (
	"encoding/json"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/ui/admin"
)

// InviteRequest is the body of POST /api/v1/invites. Every field is optional.
type InviteRequest struct {
	Role    coordinator.Role `json:"role,omitempty"`
	Uses    int              `json:"uses,omitempty"`
	Seconds float64          `json:"expires_in_seconds,omitempty"`
}

// InviteResponse is its answer.
type InviteResponse struct {
	Invite string `json:"invite"`
}

// ServeMembers adds a master's routes for invites, members and backups.
func ServeMembers(server *admin.Server, master *coordinator.Master) {
	admin.Route(server, "GET /api/v1/parents", func(r *http.Request) ([]coordinator.ParentInfo, error) {
		campus, err := master.Overview(r.Context())
		return campus.Parents, err
	})
	admin.Route(server, "POST /api/v1/invites", func(r *http.Request) (answer InviteResponse, err error) {
		request, err := admin.Body[InviteRequest](r)
		if err == nil {
			life := time.Duration(min(request.Seconds, 1e9) * float64(time.Second))
			answer.Invite, err = master.Invite(r.Context(), coordinator.InviteTerms{Role: request.Role, Uses: request.Uses, Life: life})
		}
		return answer, err
	})
	admin.Route(server, "GET /api/v1/invites", func(r *http.Request) ([]coordinator.InviteInfo, error) {
		roster, err := master.Roster(r.Context())
		return roster.Invites, err
	})
	admin.Route(server, "GET /api/v1/members", func(r *http.Request) ([]coordinator.MemberInfo, error) {
		roster, err := master.Roster(r.Context())
		return roster.Members, err
	})
	for _, pattern := range []string{"DELETE /api/v1/members/{id}", "DELETE /api/v1/invites/{id}"} {
		admin.Route(server, pattern, func(r *http.Request) (admin.None, error) {
			return admin.None{}, master.Revoke(r.Context(), r.PathValue("id"))
		})
	}
	admin.Route(server, "POST /api/v1/members/{id}/reinstate", func(r *http.Request) (admin.None, error) {
		return admin.None{}, master.Reinstate(r.Context(), r.PathValue("id"))
	})
	admin.Route(server, "GET /api/v1/backup", func(r *http.Request) (json.RawMessage, error) { return master.Backup(r.Context()) })
}
