package chaos

import (
	"flag"
	"slices"
	"testing"
	"time"

	. "github.com/potluck-cache/potluck/test/labtest"
)

var soak = flag.Duration("soak", 20*time.Minute, "how long BenchmarkSoak runs")

// BenchmarkSoak compares each process's second quarter of a long run with its last.
func BenchmarkSoak(b *testing.B) {
	const samples = 120
	c := startCampus(b, 2)
	gauges := []struct {
		name  string
		slack float64 // besides a quarter of the value
		read  func(*member) float64
	}{
		{"goroutines", 10, func(m *member) float64 { return Metric(b, m.dir, "go_goroutines") }},
		{"descriptors", 10, func(m *member) float64 { return Metric(b, m.dir, "process_open_fds") }},
		{"MiB", 4, func(m *member) float64 { return float64(m.process.Memory(b, "RssAnon")) / (1 << 20) }},
	}
	for b.Loop() {
		audience, series := c.watch(*seed, 200*time.Millisecond), map[string][]float64{}
		for range samples {
			time.Sleep(*soak / samples)
			for _, m := range c.members {
				for _, gauge := range gauges {
					series[m.name+gauge.name] = append(series[m.name+gauge.name], gauge.read(m))
				}
			}
		}
		audience.stop()
		b.ReportMetric(float64(audience.played.Load()), "playbacks")
		for _, gauge := range gauges {
			var sums [2]float64
			for _, m := range c.members {
				median := func(quarter int) float64 {
					return slices.Sorted(slices.Values(series[m.name+gauge.name][quarter*samples/4:][:samples/4]))[samples/8]
				}
				if sums[0], sums[1] = sums[0]+median(1), sums[1]+median(3); median(3) > median(1)*1.25+gauge.slack {
					b.Errorf("%s grew from %.0f to %.0f %s", m.name, median(1), median(3), gauge.name)
				}
			}
			b.ReportMetric(sums[0], gauge.name+"-early")
			b.ReportMetric(sums[1], gauge.name+"-late")
		}
	}
}
