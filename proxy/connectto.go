package proxy

import (
	"cmp"
	"fmt"
	"net"
	"regexp"
	"strconv"

	"github.com/potluck-cache/potluck/internal/web/hostmatch"
)

// connectRule has empty fields for "any" on the left and "unchanged" on the right.
type connectRule struct {
	host                 hostmatch.Pattern
	port, toHost, toPort string
}

var connectRuleForm = regexp.MustCompile(`^(\[[^\]]+\]|[^:]*):(\d*):(\[[^\]]+\]|[^:]*):(\d*)$`)

func parseConnectRule(text string) (rule connectRule, err error) {
	parts := connectRuleForm.FindStringSubmatch(text)
	if parts == nil || !validPort(parts[2]) || !validPort(parts[4]) {
		return rule, fmt.Errorf("%q is not a connect-to rule: write HOST:PORT:ADDR:PORT, such as video.example:443:192.0.2.7:8443", text)
	}
	rule = connectRule{port: parts[2], toHost: hostmatch.Host(parts[3]), toPort: parts[4]}
	if parts[1] != "" && parts[1] != "*" {
		rule.host, err = hostmatch.Parse(parts[1])
	}
	return rule, err
}

func validPort(text string) bool {
	_, err := strconv.ParseUint(text, 10, 16)
	return text == "" || err == nil
}

func (u *Upstream) ruleFor(address string) (connectRule, bool) {
	host, port, _ := net.SplitHostPort(address)
	for _, rule := range u.rules {
		if (rule.host == "" || rule.host.Match(host)) && (rule.port == "" || rule.port == port) {
			return rule, true
		}
	}
	return connectRule{}, false
}

func (u *Upstream) reroute(address string) (target string, rerouted bool) {
	rule, rerouted := u.ruleFor(address)
	if !rerouted {
		return address, false
	}
	host, port, _ := net.SplitHostPort(address)
	return net.JoinHostPort(cmp.Or(rule.toHost, host), cmp.Or(rule.toPort, port)), true
}
