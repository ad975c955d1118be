package scenarios

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
	. "github.com/potluck-cache/potluck/test/labtest"
)

const (
	campusMembers = 10_000
	heldByEach    = 100
)

// popularVideo draws from 300,000 videos, by a Zipf law with a long tail.
func popularVideo(seed uint64) func() coordinator.Key {
	zipf := rand.NewZipf(rand.New(rand.NewPCG(seed, 0)), 1.01, 50, 300_000)
	return func() coordinator.Key { return coordinator.KeyOf(fmt.Sprint(zipf.Uint64())) }
}

// lookUp has workers ask, each as often as gap allows, and returns the sorted times of the answers.
func lookUp(b *testing.B, members []*simulated, workers int, gap, length time.Duration) (took []time.Duration) {
	var mu sync.Mutex
	var asking sync.WaitGroup
	var failed atomic.Int64
	started := time.Now()
	for worker := range workers {
		asking.Go(func() {
			var mine []time.Duration
			draw := popularVideo(rand.Uint64())
			for due := started.Add(gap * time.Duration(worker) / time.Duration(workers)); time.Since(started) < length; due = due.Add(gap) {
				// A late start counts, so that one slow answer does not hide those behind it.
				from := due
				if time.Until(due) > 0 || gap == 0 {
					time.Sleep(time.Until(due))
					from = time.Now()
				}
				query := fmt.Appendf(nil, `{"video":"%s","part":{"rendition":%d,"position":%d}}`,
					text(draw()), rand.IntN(simulatedRenditions), rand.IntN(simulatedPositions))
				if members[rand.IntN(len(members))].call("lookup", query) != nil {
					failed.Add(1)
					continue
				}
				mine = append(mine, time.Since(from))
			}
			mu.Lock()
			defer mu.Unlock()
			took = append(took, mine...)
		})
	}
	asking.Wait()
	if failed.Load() > 0 {
		b.Errorf("%d look-ups failed", failed.Load())
	}
	slices.Sort(took)
	return took
}

// BenchmarkCampusOfTenThousand runs a master and three parents as processes, with a million holdings and their summaries.
func BenchmarkCampusOfTenThousand(b *testing.B) {
	// The members' collector would otherwise pause the stopwatch's own process.
	defer debug.SetGCPercent(debug.SetGCPercent(800))
	potluck, dir := Build(b), b.TempDir()
	members := foundCampus(b, filepath.Join(dir, "master"))
	master := potluck.Start(b, "master", filepath.Join(dir, "master"), "--no-parent", "--listen", "127.0.0.1:0")
	var parents []string
	for i := range 3 {
		parents = append(parents, potluck.Start(b, "parent", filepath.Join(dir, fmt.Sprint("parent-", i)), "--listen", "127.0.0.1:0",
			"--join", potluck.Output(b, "invite", "--role", "parent", "--data", master.Status.Data)).Status.Listen)
	}
	keepBeating(b, members, parents)
	awaitWhole := func() {
		for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(100 * time.Millisecond) {
			status, _ := admin.Get[api.Status](b.Context(), master.Admin, "/api/v1/status")
			if m := status.Master; m != nil && m.Campus != nil && m.Campus.Holdings == campusMembers*heldByEach && m.Campus.ClientsOnline == campusMembers {
				return
			}
			if time.Now().After(deadline) {
				b.Fatal("the directory did not become whole")
			}
		}
	}
	awaitWhole()
	const length = 10 * time.Second
	for b.Loop() {
		steady := lookUp(b, members, 20, 20*time.Millisecond, length)
		b.ReportMetric(float64(steady[len(steady)*99/100].Microseconds())/1000, "p99-ms-at-1000/s")
		before := Metric(b, master.Status.Data, `potluck_lookups_total{tier="master"}`)
		flatOut := lookUp(b, members, 64, 0, length)
		b.ReportMetric(float64(len(flatOut))/length.Seconds(), "lookups/s")
		b.ReportMetric(100*(Metric(b, master.Status.Data, `potluck_lookups_total{tier="master"}`)-before)/float64(len(flatOut)), "%-via-master")
		peak := master.Memory(b, "VmHWM")

		master.End(os.Kill)
		killed := time.Now()
		master = potluck.Start(b, "master", master.Status.Data, "--no-parent", "--listen", master.Status.Listen)
		awaitWhole()
		b.ReportMetric(time.Since(killed).Seconds(), "rebuild-s")
		b.ReportMetric(float64(max(peak, master.Memory(b, "VmHWM")))/mib, "master-peak-MiB")
	}
}
