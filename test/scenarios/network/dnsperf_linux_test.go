package network

import (
	"fmt"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	. "github.com/potluck-cache/potluck/test/labtest"
)

// BenchmarkRedirectedNamesBesideGdnsd gives both servers the same wildcard and
// the same queries, in alternating rounds, and reports their medians.
func BenchmarkRedirectedNamesBesideGdnsd(b *testing.B) {
	const rounds, seconds = 5, "3"
	dir, port := b.TempDir(), freePort(b)
	var names strings.Builder
	for i := range 1000 {
		fmt.Fprintf(&names, "rr%d---sn-lab.googlevideo.com A\n", i)
	}
	queries := write(b, dir, "queries", names.String())
	write(b, dir, "zones/googlevideo.com", "@ 3600 SOA ns nobody 1 3600 600 604800 10\n@ 3600 NS ns\nns 3600 A 192.0.2.53\n* 10 A 192.0.2.1\n")
	write(b, dir, "config", fmt.Sprintf("options => { listen => [127.0.0.1:%s], run_dir => %s/run, state_dir => %[2]s/state }", port, dir))
	servers := []string{startRedirector(b, b.TempDir(), "--redirect", "*.googlevideo.com=192.0.2.1").Status.Listen, "127.0.0.1:" + port}
	Equal(b, "answer", dig(b, servers[0], "rr1.googlevideo.com"), "192.0.2.1")
	daemon(b, servers[1], "rr1.googlevideo.com", "192.0.2.1", "gdnsd", "-c", dir, "start")

	var rates [2][]float64
	for b.Loop() {
		for range rounds {
			for i, server := range servers {
				host, port, _ := net.SplitHostPort(server)
				report := Run(b, "dnsperf", "-s", host, "-p", port, "-d", queries, "-l", seconds, "-c", "4", "-q", "100")
				found := regexp.MustCompile(`(?s)NOERROR \d+ \(100.00%\).*Queries per second: +([\d.]+)`).FindStringSubmatch(report)
				if found == nil {
					b.Fatalf("not every answer was good:\n%s", report)
				}
				rate, _ := strconv.ParseFloat(found[1], 64)
				rates[i] = append(rates[i], rate)
			}
		}
	}
	b.Logf("rounds: potluck %.0f, gdnsd %.0f", rates[0], rates[1])
	ours, theirs := median(rates[0]), median(rates[1])
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(ours, "potluck-queries/s")
	b.ReportMetric(theirs, "gdnsd-queries/s")
	b.ReportMetric(ours/theirs, "ratio")
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
