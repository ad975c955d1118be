package api

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/ui/admin"
)

const (
	checkupTimeout = 8 * time.Second
	// originProbe answers at once, with no body and with the time.
	originProbe = "https://www.youtube.com/generate_204"
	// maxSkew is well within the hour by which certificates are backdated.
	maxSkew = 5 * time.Minute
)

// CheckResult is how a Check went.
type CheckResult string

// The results.
const (
	Passed  CheckResult = "ok"
	Failed  CheckResult = "failed"
	Skipped CheckResult = "skipped"
)

// Check is one line of `potluck doctor`, and one item of POST /api/v1/checkup. A failed one has a Fix.
type Check struct {
	Name   string      `json:"name"`
	Result CheckResult `json:"verdict"`
	Detail string      `json:"detail"`
	Fix    string      `json:"fix,omitempty"`
}

// Checkup makes the checks that need the client's own connections.
type Checkup struct {
	*Library
	Dir, PeerAddress string
	Upstream         http.RoundTripper
	CA               *certs.Machine
}

// Serve adds the route.
func (c *Checkup) Serve(server *admin.Server) { admin.Route(server, "POST /api/v1/checkup", c.run) }

func (c *Checkup) run(r *http.Request) ([]Check, error) {
	ctx, cancel := context.WithTimeout(r.Context(), checkupTimeout)
	defer cancel()
	campus := c.checkCoordinator()
	peers := c.checkReachable(ctx)
	origin, clock := c.checkOrigin(ctx)
	if problem := c.CA.Problem(); problem != nil && clock.Result != Failed {
		clock = Check{"clock", Failed, problem.Error(), renewCA}
	}
	return []Check{origin, campus, peers, c.checkDisk(), clock}, nil
}

func (c *Checkup) checkOrigin(ctx context.Context) (origin, clock Check) {
	const setClock = "Turn on automatic date and time in the system's settings."
	clock = Check{"clock", Skipped, "the origin did not give its time", ""}
	request, _ := http.NewRequestWithContext(ctx, http.MethodGet, originProbe, nil)
	response, err := c.Upstream.RoundTrip(request)
	if err != nil {
		origin = Check{"origin", Failed, "YouTube cannot be reached: " + err.Error(),
			"Check the network. If it needs a proxy, set upstream-proxy."}
		if _, unknown := errors.AsType[x509.UnknownAuthorityError](err); unknown {
			origin.Fix = "Something on this network opens HTTPS. If it is meant to, name its root certificate in upstream-ca."
		}
		if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
			origin.Fix = setClock
			clock = Check{"clock", Failed, "by this computer's date, YouTube's certificate is not valid", setClock}
		}
		return origin, clock
	}
	response.Body.Close()
	origin = Check{"origin", Passed, "YouTube answers", ""}
	if response.StatusCode >= http.StatusBadRequest {
		origin = Check{"origin", Failed, "YouTube answers " + response.Status,
			"Open YouTube without Potluck. If it fails there too, the network blocks it or it is down."}
	}
	if theirs, err := http.ParseTime(response.Header.Get("Date")); err == nil {
		clock = Check{"clock", Passed, "it agrees with the origin's", ""}
		if skew := time.Since(theirs).Abs(); skew > maxSkew {
			clock = Check{"clock", Failed, fmt.Sprintf("it differs from the origin's by %s", skew.Round(time.Minute)), setClock}
		}
	}
	return origin, clock
}

func (c *Checkup) checkCoordinator() Check {
	switch {
	case c.Member == nil:
		return Check{"coordinator", Skipped, "no campus has been joined", ""}
	case c.Member.Online():
		return Check{"coordinator", Passed, "the parent at " + c.Member.Parent() + " answers", ""}
	}
	detail := "no parent has answered yet"
	if problem := c.Member.Problem(); problem != nil {
		detail = problem.Error()
	}
	return Check{"coordinator", Failed, detail, "Connect to the campus's network, or ask its operator. Until then Potluck is a local cache."}
}

func (c *Checkup) checkDisk() Check {
	const fix = "Free some space, or move the data folder to another disk with --data."
	usage, room := c.Store.Usage(), c.Store.Room()
	switch {
	case room <= 0:
		return Check{"disk", Failed, "the disk that holds " + c.Dir + " is nearly full", fix}
	case usage.Trouble != nil:
		return Check{"disk", Failed, usage.Trouble.Error(), fix}
	}
	return Check{"disk", Passed, fmt.Sprintf("%s of %s used; the disk has room for %s more",
		configs.Size(usage.Bytes), configs.Size(usage.MaxSize), configs.Size(room)), ""}
}
