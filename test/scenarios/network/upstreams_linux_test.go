package network

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	. "github.com/potluck-cache/potluck/test/labtest"
)

const campusZone = `$TTL 300
@ SOA ns nobody 1 3600 600 604800 300
@ NS ns
ns A 192.0.2.53
alias CNAME video
video A 198.51.100.7
video AAAA 2001:db8::7
child NS ns.child
ns.child A 192.0.2.54
`

// In namespaces, so that the resolvers cannot reach for the root servers.
func TestRealUpstreamsLeadNoDeviceAstray(t *testing.T) {
	onLAN(t, func(l *lan) {
		dir, authority := t.TempDir(), freePort(t)
		zone := write(t, dir, "campus.zone", campusZone)
		start := func(port, program string, args ...string) {
			daemon(t, "127.0.0.1:"+port, "video.campus.edu", "198.51.100.7", program, args...)
		}
		start(authority, "named", "-g", "-4", "-c", write(t, dir, "named.conf", fmt.Sprintf(`
			controls {}; options { directory "%s"; pid-file none; session-keyfile none; listen-on port %s { 127.0.0.1; };
			recursion no; dnssec-validation no; }; zone "campus.edu" { type primary; file "%s"; };`, dir, authority, zone)))

		const designated = `_dns.resolver.arpa. SVCB 1 dns.campus.edu. alpn=dot`
		unbound, dnsmasq := freePort(t), freePort(t)
		start(unbound, "unbound", "-d", "-c", write(t, dir, "unbound.conf", fmt.Sprintf(`
			server: interface: 127.0.0.1 port: %s username: "" chroot: "" pidfile: "" use-syslog: no module-config: iterator
			do-not-query-localhost: no local-data: "%s" stub-zone: name: "campus.edu" stub-addr: 127.0.0.1@%s
			`, unbound, designated, authority)))
		start(dnsmasq, "dnsmasq",
			"-d", "-R", "-h", "-z", "-a", "127.0.0.1", "-p", dnsmasq, "-S", "127.0.0.1#"+unbound, "-C", write(t, dir, "dnsmasq.conf", ""))
		Equal(t, "what Unbound designates", dig(t, "127.0.0.1:"+unbound, "_dns.resolver.arpa", "SVCB") != "", true)

		for program, port := range map[string]string{"named": authority, "unbound": unbound, "dnsmasq": dnsmasq} {
			r := startRedirector(t, t.TempDir(), "--upstream", "127.0.0.1:"+port, "--redirect", "video.campus.edu=192.0.2.1")
			Equal(t, program+": an alias", strings.Join(strings.Fields(r.dig("alias.campus.edu", "A")), " "), "video.campus.edu. 192.0.2.1")
			Equal(t, program+": its IPv6 address", r.dig("alias.campus.edu", "AAAA"), "video.campus.edu.")
			Equal(t, program+": the designated resolver", r.dig("_dns.resolver.arpa", "SVCB"), "")
			if program == "named" {
				reply, err := dns.Exchange(new(dns.Msg).SetQuestion("www.child.campus.edu.", dns.TypeA), r.Status.Listen)
				Check(t, err)
				Equal(t, "a referral", dns.RcodeToString[reply.Rcode], "SERVFAIL")
			}
		}
	})
}
