package node

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/proxy"
)

const (
	renewCA = "If the date is right, run `potluck setup`, or start once with --new-ca and trust the new ca.pem."
	// A notice names maxNamedHosts, and there are at most maxCauses such notices.
	maxNamedHosts, maxCauses = 3, 8
)

// noticeFallbacks tells the user what works only because Potluck has stepped aside.
func (c *Client) noticeFallbacks(status *Status, tunnelled []proxy.Tunnelled) {
	if problem := c.ca.Problem(); problem != nil {
		status.Notices = append(status.Notices, fmt.Sprintf("All HTTPS is tunnelled and not cached: %v. %s", problem, renewCA))
	}
	status.notice("Going direct, because the upstream proxy is out of reach", c.upstream.ProxyProblem())
	if c.upstream.HandsOver() {
		status.Notices = append(status.Notices, "Nothing is cached, because the upstream proxy wants a sign-in, which is left to the browser. "+
			"If it takes a password, write that as upstream-proxy http://USER:PASSWORD@HOST:PORT.")
	}
	hostsByCause := map[string][]string{}
	for _, t := range tunnelled {
		hostsByCause[t.Cause] = append(hostsByCause[t.Cause], t.Host)
	}
	causes := slices.Sorted(maps.Keys(hostsByCause))
	for _, cause := range causes[:min(len(causes), maxCauses)] {
		hosts := hostsByCause[cause]
		named := strings.Join(hosts[:min(len(hosts), maxNamedHosts)], ", ")
		if more := len(hosts) - maxNamedHosts; more > 0 {
			named += fmt.Sprintf(" and %d more", more)
		}
		status.Notices = append(status.Notices, fmt.Sprintf("HTTPS to %s is tunnelled and not cached, because %s.", named, cause))
	}
}
