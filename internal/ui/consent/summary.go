package consent

import (
	"fmt"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/internal/host/setup"
)

// Summary is the answer of the routes under /api/v1/sites.
type Summary struct {
	// Configured hosts are listed by flags or the config file.
	Configured []string `json:"configured,omitempty"`
	Accepted   []string `json:"accepted,omitempty"`
	// Waiting are the accepted hosts whose HTTPS is tunnelled until the new CA is trusted.
	Waiting  []string `json:"waiting,omitempty"`
	Proposed []string `json:"proposed,omitempty"`
	// TooWide are proposed, and cannot be accepted.
	TooWide []string `json:"too_wide,omitempty"`
	// Behind are the trust stores that kept an earlier CA.
	Behind  []setup.Replacement `json:"behind,omitempty"`
	Gateway bool                `json:"gateway,omitempty"`
	CAFile  string              `json:"ca_file"`
	CAURL   string              `json:"ca_url"`
}

// Summary describes the sites as they are now.
func (s *Sites) Summary() Summary {
	s.mu.Lock()
	defer s.mu.Unlock()
	summary := Summary{
		Configured: s.configured, Accepted: s.state.Accepted, Behind: s.state.Behind, Gateway: s.Gateway, CAFile: s.caFile(), CAURL: s.CAURL,
	}
	summary.Proposed, summary.TooWide = s.proposals()
	for _, host := range s.state.Accepted {
		if s.CA.Covers(host) && !s.CA.Trusted(host) {
			summary.Waiting = append(summary.Waiting, host)
		}
	}
	return summary
}

// Meaning says what agreeing to the proposed hosts allows.
func (s Summary) Meaning() string {
	if s.Gateway {
		return "Agreeing lets this gateway read all that devices send to these hosts and get from them, sign-ins and cookies included, " +
			"and connect to them at private addresses. It makes a new CA, which can also sign for names below them. " +
			"Devices need that CA before their HTTPS to these hosts is cached, and for nothing else."
	}
	return "Agreeing lets Potluck on this computer read all that you send to these hosts and get from them, sign-ins and cookies included. " +
		"Those stay on this computer: only video is shared with the campus. " +
		"It makes a new certificate authority (CA), which can also sign for names below them, and puts it in the old one's place."
}

// LeftToDo says what must still be done about the new CA, or returns "".
func (s Summary) LeftToDo() string {
	var failures []string
	for _, store := range s.Behind {
		failures = append(failures, fmt.Sprintf("%s (%s)", store.Place, store.Problem))
	}
	const retry = "Run `potluck sites accept` in a terminal to try again."
	waiting := "HTTPS to " + strings.Join(s.Waiting, ", ") + " is not cached yet. YouTube and the earlier sites work as before. "
	switch {
	case len(s.Waiting) == 0 && len(failures) == 0:
		return ""
	case len(s.Waiting) == 0:
		return "The new CA is not in " + strings.Join(failures, ", nor in ") + ", so players and tools may refuse the new sites. " + retry
	case s.Gateway:
		return waiting + "Give `" + s.CAFile + "` to the devices in --intercept, in place of the old CA. " +
			"Once all have it, run `potluck sites trusted`."
	case len(failures) > 0:
		return waiting + "The new CA could not be put in " + strings.Join(failures, ", nor in ") + ". " + retry
	}
	return waiting + "Wherever you trusted Potluck's CA by hand, import `" + s.CAFile + "` (also at " + s.CAURL +
		") as a trusted authority, and delete the old one. Then run `potluck sites trusted`."
}

// Notices are for `potluck status`. The page shows them with buttons.
func (s Summary) Notices() (notices []string) {
	if len(s.Proposed) > 0 {
		notices = append(notices, fmt.Sprintf("Your campus also caches %s, which this machine tunnels untouched. "+
			"To agree, run `potluck sites accept`.", strings.Join(s.Proposed, ", ")))
	}
	return slices.DeleteFunc(append(notices, s.LeftToDo()), func(notice string) bool { return notice == "" })
}
