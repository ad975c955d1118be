package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/host/setup"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
)

const (
	doctorTimeout = 20 * time.Second
	runSetup      = "Run `potluck setup`, then restart the browser."
)

type doctorCommand struct {
	systemFlags
	jsonFlag
}

func (d *doctorCommand) Run(c console) error {
	m, err := d.machine(c)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(c.ctx, doctorTimeout)
	defer cancel()
	checks, err := runChecks(ctx, m)
	if err != nil {
		return err
	}
	var failures int
	for _, check := range checks {
		if check.Result == api.Failed {
			failures++
		}
	}
	err = show(c, d.jsonFlag, checks, func(w io.Writer) {
		for _, check := range checks {
			result := strings.Replace(string(check.Result), string(api.Failed), "FAILED", 1)
			fmt.Fprintf(w, "%s\t%s\t%s\n", result, check.Name, printable(check.Detail))
			if check.Fix != "" {
				fmt.Fprintf(w, "\t\tFix: %s\n", printable(check.Fix))
			}
		}
	})
	if err == nil && failures > 0 {
		err = fmt.Errorf("%s failed", count(failures, "check"))
	}
	return err
}

func statusOf(ctx context.Context, dir string) (client *admin.Client, status api.Status, err error) {
	if client, err = admin.Find(dir); err == nil {
		status, err = admin.Get[api.Status](ctx, client, "/api/v1/status")
	}
	return client, status, err
}

func runChecks(ctx context.Context, m *setup.Machine) ([]api.Check, error) {
	client, status, err := statusOf(ctx, m.Dir)
	if err != nil {
		return []api.Check{{Name: "proxy", Result: api.Failed, Detail: "Potluck is not running on " + m.Dir + ", and the other checks need it",
			Fix: "Run `potluck setup` to start it at each login, or `potluck run`. If it has another data folder, name that with --data."}}, nil
	}
	if status.Client == nil {
		return nil, fmt.Errorf("doctor examines a client, and this is the folder of a %s: use `potluck status`", status.Role)
	}
	m.PAC = pacURL(status.Listen)
	steps, err := m.Steps()
	if err != nil {
		return nil, err
	}
	checks := []api.Check{checkProxy(ctx, m.PAC, status), checkSteps("trust", steps, setup.Browsers), checkSteps("pac", steps, setup.Proxy)}
	if status.Gateway != nil || status.Surrogate != nil {
		for i, name := range []string{"trust", "pac"} {
			checks[1+i] = api.Check{Name: name, Result: api.Skipped, Detail: "it serves other devices, which have their own settings"}
		}
	}
	clientChecks, err := admin.Call[[]api.Check](ctx, client, http.MethodPost, "/api/v1/checkup", admin.None{})
	return append(checks, clientChecks...), err
}

func checkProxy(ctx context.Context, pac string, status api.Status) api.Check {
	check := api.Check{
		Name: "proxy", Result: api.Failed,
		Fix: "Check that `listen` and `allow` include this computer, and that no firewall blocks loopback.",
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, pac, nil)
	var response *http.Response
	if err == nil {
		response, err = (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	}
	if err != nil {
		check.Detail = err.Error()
		return check
	}
	response.Body.Close()
	switch until := status.Client.PausedUntil; {
	case response.StatusCode != http.StatusOK:
		check.Detail = pac + " answers " + response.Status
	case !until.IsZero():
		check.Detail = "it is paused until " + formatTime(until)
		check.Fix = "Run `potluck resume`."
	default:
		return api.Check{Name: "proxy", Result: api.Passed, Detail: "it answers on " + status.Listen}
	}
	return check
}

// checkSteps asks what setup would have left to do.
func checkSteps(name string, steps []setup.Step, part setup.Part) api.Check {
	var done, missing []string
	fix := runSetup
	for _, step := range slices.DeleteFunc(slices.Clone(steps), func(step setup.Step) bool { return step.Part != part }) {
		if step.Done() {
			done = append(done, step.Place)
			continue
		}
		missing = append(missing, step.Place)
		if step.Obstacle != "" {
			fix = "In " + step.Place + ": " + step.Obstacle + "."
		}
	}
	subject := map[setup.Part]string{setup.Browsers: "the CA", setup.Proxy: "the proxy script"}[part]
	if len(missing) > 0 {
		return api.Check{Name: name, Result: api.Failed, Detail: subject + " is not in " + strings.Join(missing, ", nor in "), Fix: fix}
	}
	return api.Check{Name: name, Result: api.Passed, Detail: subject + " is in " + strings.Join(done, ", and in ")}
}
