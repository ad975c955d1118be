package proxy

import (
	"net"
	"testing"
)

func FuzzConnectRule(f *testing.F) {
	f.Add("video.test:443:192.0.2.7:8443")
	f.Add("*::[2001:db8::1]:")
	f.Fuzz(func(t *testing.T, text string) {
		rule, err := parseConnectRule(text)
		if err != nil {
			return
		}
		target, _ := (&Upstream{rules: []connectRule{rule}}).reroute("video.test:443")
		if _, port, err := net.SplitHostPort(target); err == nil && (port == "" || !validPort(port)) {
			t.Errorf("%q leads to %q", text, target)
		}
	})
}
