package node

import (
	"context"
	"encoding/json"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/ui/admin"
)

const (
	rulesSetting = "host-rules"
	// publishRetry is the pause while the masters have no leader.
	publishRetry = 200 * time.Millisecond
)

// serveHostRules lets the operator set the rules that every client is handed. Those in the config file replace them at each start.
func (m *Master) serveHostRules(configured configs.HostRules) {
	admin.Route(m.admin, "GET /api/v1/rules", func(r *http.Request) (configs.HostRules, error) {
		rules := configs.HostRules{}
		setting, err := m.Coordinator.Setting(r.Context(), rulesSetting)
		if err == nil && len(setting) > 0 {
			err = json.Unmarshal(setting, &rules)
		}
		return rules, err
	})
	admin.Route(m.admin, "PUT /api/v1/rules", func(r *http.Request) (admin.None, error) {
		rules, err := admin.Body[configs.HostRules](r)
		if err != nil {
			return admin.None{}, err
		}
		if err := rules.Check(); err != nil {
			return admin.None{}, admin.Errorf(http.StatusBadRequest, "%v", err)
		}
		return admin.None{}, m.publishRules(r.Context(), rules)
	})
	m.loop(func(ctx context.Context) {
		for len(configured) > 0 && m.publishRules(ctx, configured) != nil && wait.For(ctx, publishRetry) {
		}
		<-ctx.Done()
	})
}

func (m *Master) publishRules(ctx context.Context, rules configs.HostRules) error {
	if len(rules) == 0 {
		return m.Coordinator.SetSetting(ctx, rulesSetting, nil)
	}
	setting, err := json.Marshal(rules)
	if err != nil {
		return err
	}
	return m.Coordinator.SetSetting(ctx, rulesSetting, setting)
}
