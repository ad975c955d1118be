package network

import (
	"bytes"
	"fmt"
	"net"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/potluck-cache/potluck/dnsredirect"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// freePort returns a port that was free in UDP and TCP a moment ago, for a program that cannot choose its own.
func freePort(t testing.TB) string {
	listener, err := dnsredirect.Listen(anyPort)
	Check(t, err)
	defer listener.Close()
	_, port, _ := net.SplitHostPort(listener.Addr().String())
	return port
}

// daemon runs a DNS server until the test ends, and waits until it has the right address for a name.
func daemon(t testing.TB, address, name, want, program string, args ...string) {
	t.Helper()
	var log bytes.Buffer
	command := exec.CommandContext(t.Context(), Tool(t, program), args...)
	command.Stdout, command.Stderr, command.WaitDelay = &log, &log, time.Second
	Check(t, command.Start())
	t.Cleanup(func() {
		if command.Wait(); t.Failed() {
			t.Logf("log of %s:\n%s", program, &log)
		}
	})
	Eventually(t, program+" to answer", func() bool {
		reply, err := dns.Exchange(new(dns.Msg).SetQuestion(name+".", dns.TypeA), address)
		return err == nil && strings.Contains(reply.String(), want)
	})
}

// In namespaces, so that the resolvers cannot reach for the root servers.
func TestOtherResolversGiveTheExportedAnswers(t *testing.T) {
	onLAN(t, func(l *lan) {
		const real6 = "2001:db8::1"
		upstream := startRedirector(t, t.TempDir(), "--redirect", "*.com="+realAnswer+","+real6)
		r := startRedirector(t, t.TempDir(), "--upstream", upstream.Status.Listen, "--redirect", "*.googlevideo.com=192.0.2.1", "--redirect", "both.video.com=192.0.2.2,2001:db8::2")
		r.command("set", "exempt.googlevideo.com", "--real")
		_, realPort, _ := net.SplitHostPort(upstream.Status.Listen)
		dir := t.TempDir()
		exported := func(format string) string { return write(t, dir, format, r.command("export", format)+"\n") }

		for program, args := range map[string]func(port string) []string{
			"named": func(port string) []string {
				return []string{"-g", "-4", "-c", write(t, dir, "named.conf", fmt.Sprintf(`controls {};
					options { directory "%s"; pid-file none; session-keyfile none; listen-on port %s { 127.0.0.1; }; dnssec-validation no;
						forward only; forwarders { 127.0.0.1 port %s; }; response-policy { zone "potluck.rpz"; }; };
					zone "potluck.rpz" { type primary; file "%s"; };`, dir, port, realPort, exported("rpz")))}
			},
			"unbound": func(port string) []string {
				return []string{"-d", "-c", write(t, dir, "unbound.conf", fmt.Sprintf(`server:
					interface: 127.0.0.1 port: %s username: "" chroot: "" pidfile: "" use-syslog: no module-config: iterator do-not-query-localhost: no
					forward-zone: name: "." forward-addr: 127.0.0.1@%s
					include: %s`, port, realPort, exported("unbound")))}
			},
			"dnsmasq": func(port string) []string {
				return []string{"-d", "-R", "-h", "-z", "-a", "127.0.0.1", "-p", port, "-S", "127.0.0.1#" + realPort, "-C", exported("dnsmasq")}
			},
		} {
			port := freePort(t)
			address := "127.0.0.1:" + port
			daemon(t, address, "www.youtube.com", "192.0.2.1", program, args(port)...)
			for question, want := range map[string]string{
				"rr1.googlevideo.com A": "192.0.2.1", "rr1.googlevideo.com AAAA": "", "www.youtube.com AAAA": "", "both.video.com AAAA": "2001:db8::2",
				"exempt.googlevideo.com A": realAnswer, "exempt.googlevideo.com AAAA": real6, "below.www.youtube.com A": realAnswer, "accounts.youtube.com A": realAnswer,
			} {
				Equal(t, program+": "+question, dig(t, address, strings.Fields(question)...), want)
				Equal(t, "Potluck: "+question, r.dig(strings.Fields(question)...), want)
			}
			asked := upstream.Now(t).DNS.Queries["redirected"]
			dig(t, address, "www.youtube.com", "HTTPS", "rr1.googlevideo.com", "HTTPS")
			// BIND asks upstream before it applies a policy, and then discards the answer.
			if program != "named" {
				Equal(t, program+": HTTPS queries forwarded", upstream.Now(t).DNS.Queries["redirected"]-asked, 0)
			}
		}
	})
}
