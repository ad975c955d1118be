package netaddr

import (
	"net"
	"net/netip"
	"strings"
	"testing"
)

func TestPublic(t *testing.T) {
	for want, addresses := range map[bool]string{
		true: "203.0.113.7 172.32.0.1 2001:db8::1 ::ffff:203.0.113.7 64:ff9b::203.0.113.7 2002:cb00:7107::1",
		false: "127.0.0.2 0.0.0.0 0.1.2.3 10.1.2.3 172.16.0.1 192.168.0.1 169.254.7.7 100.64.0.1 198.18.0.1 224.0.0.1 255.255.255.255 " +
			":: ::1 fe80::1%eth0 fd07::1 ff02::1 ::ffff:10.1.2.3 ::10.1.2.3 64:ff9b::10.1.2.3 2002:7f00:1::1",
	} {
		for text := range strings.FieldsSeq(addresses) {
			if Public(netip.MustParseAddr(text)) != want {
				t.Errorf("Public(%s) should be %v", text, want)
			}
		}
	}
}

func TestReaches(t *testing.T) {
	for _, c := range []struct {
		target, listening string
		want              bool
	}{
		{"127.0.0.1:80", "127.0.0.1:80", true},
		{"[::ffff:127.0.0.1]:80", "127.0.0.1:80", true},
		{"127.0.0.9:80", "[::]:80", true},
		{"127.0.0.9:80", "127.0.0.1:80", false},
		{"127.0.0.1:81", "[::]:80", false},
		{"203.0.113.7:80", "[::]:80", false},
	} {
		if Reaches(netip.MustParseAddrPort(c.target), net.TCPAddrFromAddrPort(netip.MustParseAddrPort(c.listening))) != c.want {
			t.Errorf("Reaches(%s, %s) should be %v", c.target, c.listening, c.want)
		}
	}
}
