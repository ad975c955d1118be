package api

import (
	"net/http"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/settings"
)

// ServeHostRules lets the operator set the rules that every client is handed.
func ServeHostRules(server *admin.Server, master *coordinator.Master) {
	admin.Route(server, "GET /api/v1/rules", func(r *http.Request) (configs.HostRules, error) {
		setting, err := master.Setting(r.Context(), settings.RulesKey)
		if err != nil {
			return nil, err
		}
		return settings.WrittenRules(setting)
	})
	admin.Route(server, "PUT /api/v1/rules", func(r *http.Request) (admin.None, error) {
		rules, err := admin.Body[configs.HostRules](r)
		if err != nil {
			return admin.None{}, err
		}
		if err := rules.Check(); err != nil {
			return admin.None{}, badRequest(err)
		}
		return admin.None{}, settings.PublishRules(r.Context(), master, rules)
	})
}
