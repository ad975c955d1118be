package benchmarks

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/test/labtest"
)

const workingSet = 64 // files

// protocol is a way for h2load to speak.
type protocol struct {
	name, scheme string
	flags        []string
}

// load is one sample's worth of requests.
type load struct {
	name                  string
	size                  int64
	connections, requests int
}

// BenchmarkHits gives each server's CPU-seconds for a GiB of hits, and Potluck's lead over the better rival.
func BenchmarkHits(b *testing.B) {
	bed := newTestbed(b)
	// Potluck gets as much memory as Traffic Server, and then none.
	servers := []server{
		bed.startPotluck(b, "potluck", "512MiB"), bed.startPotluck(b, "potluck-from-disk", "0"),
		startNginx(b, bed.Origin.PlainAddress), startTrafficServer(b, bed.Origin.PlainAddress),
	}
	for _, l := range []load{{"1MiB", 1 << 20, 8, 2048}, {"16KiB", 16 << 10, 8, 16384}, {"1MiB-1000-connections", 1 << 20, 1000, 2000}} {
		files := publish(bed.Campus, l.name, workingSet, l.size)
		for _, p := range []protocol{{"plain", "http", []string{"--h1"}}, {"TLS-HTTP1", "https", []string{"--h1"}}, {"TLS-HTTP2", "https", nil}} {
			b.Run(l.name+"/"+p.name, func(b *testing.B) { compareHits(b, bed, servers, p, l, files) })
		}
	}
}

// startPotluck opens the transparent ports, since h2load cannot CONNECT. From there the path is the same.
func (t testbed) startPotluck(b *testing.B, name, memory string) server {
	c := t.start(b, b.TempDir(), "--memory-cache", memory, "--transparent-http", "127.0.0.1:0", "--transparent-https", "127.0.0.1:0")
	return server{name, c.pid, c.Status.Gateway.HTTP, c.Status.Gateway.HTTPS}
}

func compareHits(b *testing.B, bed testbed, servers []server, p protocol, l load, files []labtest.File) {
	for _, s := range servers {
		s.hit(b, p, load{size: l.size, connections: 1, requests: 3 * len(files)}, files) // the third pass fills memory caches
	}
	asked, samples := bed.Origin.Requests(), map[string][]float64{}
	for range rounds {
		for _, s := range servers {
			samples[s.name] = append(samples[s.name], s.hit(b, p, l, files))
		}
	}
	labtest.Equal(b, "requests that were not hits", bed.Origin.Requests()-asked, 0)
	figures, best := map[string]float64{}, math.Inf(1)
	for _, s := range servers {
		if figures[s.name+"-s/GiB"] = median(samples[s.name]); !strings.HasPrefix(s.name, "potluck") {
			best = min(best, median(samples[s.name]))
		}
	}
	figures["times-best-rival"] = best / median(samples[servers[0].name])
	report(b, figures)
}

// hit runs h2load, checks that every byte came, and returns the server's CPU-seconds for a GiB.
func (s server) hit(b *testing.B, p protocol, l load, files []labtest.File) float64 {
	address := map[string]string{"http": s.plain, "https": s.tls}[p.scheme]
	args := append([]string{
		"--connect-to", address, "--clients", strconv.Itoa(l.connections), "--requests", strconv.Itoa(l.requests),
		"--tls13-ciphers", "TLS_AES_128_GCM_SHA256", "--connection-active-timeout", "60",
	}, p.flags...)
	for _, file := range files {
		args = append(args, strings.Replace(file.URL, "https", p.scheme, 1))
	}
	before := cpuTime(b, s.pid)
	output := labtest.Run(b, "h2load", args...)
	spent, bytes := cpuTime(b, s.pid)-before, int64(l.requests)*l.size
	if !strings.Contains(output, fmt.Sprintf(" %d 2xx", l.requests)) || !strings.Contains(output, fmt.Sprintf("(%d) data", bytes)) ||
		strings.Contains(output, "protocol: h2") == (len(p.flags) > 0) && p.scheme == "https" {
		b.Fatalf("%s did not answer every request whole, in %s:\n%s", s.name, p.name, output)
	}
	return spent.Seconds() / (float64(bytes) / (1 << 30))
}
