package api

import (
	"net/http"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/settings"
)

// CampusResolver is the body of /api/v1/dns/resolver: the DNS server that members ask for origins.
type CampusResolver struct {
	// Address is empty when there is none.
	Address string `json:"address"`
}

// ServeResolver adds the routes for the campus's resolver.
func ServeResolver(server *admin.Server, master *coordinator.Master) {
	admin.Route(server, "GET /api/v1/dns/resolver", func(r *http.Request) (answer CampusResolver, err error) {
		text, err := master.Setting(r.Context(), settings.ResolverKey)
		if resolver := settings.DecodeResolver(text); resolver.IsValid() {
			answer.Address = resolver.String()
		}
		return answer, err
	})
	admin.Route(server, "PUT /api/v1/dns/resolver", func(r *http.Request) (CampusResolver, error) {
		request, err := admin.Body[CampusResolver](r)
		if err != nil {
			return request, err
		}
		resolver, err := configs.ParseResolver(request.Address)
		if err != nil {
			return request, badRequest(err)
		}
		text, err := settings.EncodeResolver(resolver)
		if err != nil {
			return request, err
		}
		return CampusResolver{resolver.String()}, master.SetSetting(r.Context(), settings.ResolverKey, text)
	})
	admin.Route(server, "DELETE /api/v1/dns/resolver", func(r *http.Request) (admin.None, error) {
		return admin.None{}, master.SetSetting(r.Context(), settings.ResolverKey, nil)
	})
}
