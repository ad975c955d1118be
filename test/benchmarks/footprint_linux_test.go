package benchmarks

import (
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/potluck-cache/potluck/test/labtest"
)

const mebibyte = 1 << 20

// BenchmarkFootprint gives the anonymous memory and the CPU of a client on a campus: idle after
// some viewing, and then at its peak with 50 streams that are all misses, read as fast as they come.
func BenchmarkFootprint(b *testing.B) {
	const streams, idleSample = 50, 6 * time.Second // two heartbeats
	bed := newTestbed(b)
	laptop := bed.start(b, b.TempDir())
	laptop.download(b, publish(bed.Campus, "earlier", 20, 4*mebibyte)...)

	var idleShares []float64
	for range rounds {
		before := cpuTime(b, laptop.pid)
		time.Sleep(idleSample)
		idleShares = append(idleShares, 100*float64(cpuTime(b, laptop.pid)-before)/float64(idleSample))
	}
	idle := laptop.Memory(b, "RssAnon")

	var viewers errgroup.Group
	for _, file := range publish(bed.Campus, "streams", streams, 32*mebibyte) {
		viewer := labtest.NewViewer(b, laptop.Status.Listen, laptop.dir)
		viewers.Go(func() error { return viewer.Download(b.Context(), file.URL, file.Content) })
	}
	ended, peak := make(chan error, 1), int64(0)
	go func() { ended <- viewers.Wait() }()
	for ; len(ended) == 0; time.Sleep(10 * time.Millisecond) {
		peak = max(peak, laptop.Memory(b, "RssAnon"))
	}
	labtest.Check(b, <-ended)
	report(b, map[string]float64{"idle-MiB": float64(idle) / mebibyte, "idle-%-of-a-core": median(idleShares), "50-streams-MiB": float64(peak) / mebibyte})
}
