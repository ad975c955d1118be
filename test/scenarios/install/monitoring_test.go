package install

import (
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/node"
	. "github.com/potluck-cache/potluck/test/labtest"
)

var monitoring = filepath.Join(Root(), "configs", "monitoring")

func TestAlertsFireOnlyWhenSomethingFails(t *testing.T) {
	Run(t, "promtool", "test", "rules", filepath.Join(monitoring, "alerts_test.yml"))
}

func TestDashboardQueriesParse(t *testing.T) {
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	text, err := os.ReadFile(filepath.Join(monitoring, "dashboard.json"))
	Check(t, err)
	Check(t, json.Unmarshal(text, &dashboard))
	rules := "groups:\n- name: panels\n  rules:\n"
	for i, panel := range dashboard.Panels {
		for j, target := range panel.Targets {
			rules += fmt.Sprintf("  - {record: panel%d_%d, expr: %q}\n", i, j, strings.NewReplacer("$__range", "1d", "$__rate_interval", "1m").Replace(target.Expr))
		}
	}
	path := filepath.Join(t.TempDir(), "rules.yml")
	Check(t, os.WriteFile(path, []byte(rules), 0o600))
	if report := Run(t, "promtool", "check", "rules", path); strings.Contains(report, " 0 rules") {
		t.Error("the dashboard has no queries")
	}
}

func TestMonitoringNamesOnlyMetricsThatExist(t *testing.T) {
	campus := New(t)
	gateway := campus.Client("gateway", func(c *configs.Client) { c.TransparentHTTP = "127.0.0.1:0" })
	origin, err := campus.AddPublisher("publisher", 0, func(c *configs.Origin) { c.Root, c.Capacity = t.TempDir(), 1e6 })
	Check(t, err)
	config := configs.Default[configs.DNS]()
	config.Data, config.Listen, config.Admin = t.TempDir(), "127.0.0.1:0", "127.0.0.1:0"
	redirector, err := node.StartDNS(config, node.Env{Log: slog.New(slog.DiscardHandler)})
	Check(t, err)
	defer redirector.Stop()

	var served strings.Builder
	for _, address := range []string{campus.Master.AdminAddress, gateway.AdminAddress, origin.AdminAddress, redirector.AdminAddress} {
		response, err := http.Get("http://" + address + "/metrics")
		Check(t, err)
		io.Copy(&served, response.Body)
		response.Body.Close()
	}
	for _, name := range []string{"dashboard.json", "alerts.yml"} {
		text, err := os.ReadFile(filepath.Join(monitoring, name))
		Check(t, err)
		for _, series := range regexp.MustCompile(`potluck_\w+(\{\w+="\w+"\})?`).FindAllString(string(text), -1) {
			if !regexp.MustCompile(`\n` + regexp.QuoteMeta(series) + `[ {]`).MatchString(served.String()) {
				t.Errorf("%s asks for %s, which no role serves", name, series)
			}
		}
	}
}
