package benchmarks

import (
	"bytes"
	"cmp"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/test/labtest"
)

// rounds is how many samples a median is taken of.
const rounds = 5

func median[T cmp.Ordered](samples []T) T {
	return slices.Sorted(slices.Values(samples))[len(samples)/2]
}

// cpuTime adds up a process's threads. The scheduler counts nanoseconds, where /proc/PID/stat counts ticks.
func cpuTime(b *testing.B, pid int) (total time.Duration) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", pid))
	for _, path := range threads {
		var ran time.Duration
		text, _ := os.ReadFile(path) // a thread may have just ended
		fmt.Sscan(string(text), &ran)
		total += ran
	}
	if total == 0 {
		b.Fatalf("process %d has ended, or this kernel keeps no scheduler statistics", pid)
	}
	return total
}

// report gives the figures of a benchmark that times itself, with the load that they were taken under.
func report(b *testing.B, figures map[string]float64) {
	var load float64
	text, err := os.ReadFile("/proc/loadavg")
	labtest.Check(b, err)
	fmt.Sscan(string(text), &load)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(load, "load")
	for unit, figure := range figures {
		b.ReportMetric(figure, unit)
	}
}

// publish puts files of one size on the origin. Their bytes are in memory, so that it is quick.
// Each starts a little further into one run of noise, or a cache could keep them all as one.
func publish(campus *labtest.Campus, folder string, count int, size int64) (files []labtest.File) {
	total := size + int64(count)
	noise := labtest.Slice(lab.Noise(uint64(crc32.ChecksumIEEE([]byte(folder))), total), 0, total)
	for i := range count {
		path, content := fmt.Sprintf("%s/%s/%d.mp4", lab.SiteHost, folder, i), bytes.NewReader(noise[i:][:size])
		campus.Origin.Mux.Handle(path, lab.File(content, "v1"))
		files = append(files, labtest.File{URL: "https://" + path, Content: content})
	}
	return files
}

// testbed is a campus whose clients are processes of the real binary.
type testbed struct {
	*labtest.Campus
	binary labtest.Binary
}

func newTestbed(b *testing.B) testbed { return testbed{labtest.New(b), labtest.Build(b)} }

// client is a process, with a viewer in front of it.
type client struct {
	*labtest.Process
	viewer *lab.Viewer
	dir    string
	pid    int
}

func (t testbed) start(b *testing.B, dir string, flags ...string) client {
	invite := t.binary.Output(b, "invite", "--data", t.Master.Dir)
	// As in the lab, a slow answer on a shared computer does not mean a failed peer.
	process := t.binary.Start(b, "run", dir, slices.Concat(t.ClientFlags(), []string{"--join", invite}, flags)...)
	return client{process, labtest.NewViewer(b, process.Status.Listen, dir), dir, process.Process.Pid}
}

func (c client) download(b *testing.B, files ...labtest.File) {
	for _, file := range files {
		labtest.Check(b, c.viewer.Download(b.Context(), file.URL, file.Content))
	}
}
