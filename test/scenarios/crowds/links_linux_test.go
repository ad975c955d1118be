package crowds

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/internal/crowd/origin"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	. "github.com/potluck-cache/potluck/test/labtest"
)

const (
	// sandboxVariable names the folder that has the binary and gets the results. It is set only inside the sandbox.
	sandboxVariable = "POTLUCK_CROWD_SANDBOX"
	figureVariable  = "POTLUCK_CROWD_FIGURE"

	hub = "10.8.0.1"
)

// BenchmarkFlashCrowd sends six times what one link carries at an origin, with
// three surrogates and with none, live and on demand. The four run side by side,
// each server in a namespace of its own behind the kernel's token bucket.
func BenchmarkFlashCrowd(b *testing.B) {
	if dir := os.Getenv(sandboxVariable); dir != "" {
		runTrials(b, dir)
		return
	}
	Tool(b, "tc")
	again := Sandbox(b, "-test.run=^$", "-test.bench=^BenchmarkFlashCrowd$", "-test.benchtime=1x", "-test.timeout=5m")
	dir := filepath.Dir(string(Build(b)))
	b.Setenv(sandboxVariable, dir)
	if output, err := again.CombinedOutput(); err != nil {
		b.Fatalf("%v\n%s", err, output)
	}
	text, err := os.ReadFile(filepath.Join(dir, "trials.json"))
	Check(b, err)
	var trials []trial
	Check(b, json.Unmarshal(text, &trials))
	b.ReportMetric(0, "ns/op")
	for _, t := range trials {
		had := t.Viewing
		b.ReportMetric(100*had.StalledShare(), "%stalled/"+t.name())
		b.Logf("%s: %.0fs watched, %.1fs stalled, %.0fs skipped, %.2fs to start; segments %d high, %d low, %d failed; events: %s", t.name(),
			had.Watched.Seconds(), had.Stalled.Seconds(), had.Skipped.Seconds(),
			had.Starting.Seconds()/float64(had.Joined), had.High, had.Low, had.Failed, kinds(t.Crowd))
		if had.Wrong > 0 || t.Surrogates > 0 && had.StalledShare() >= 0.01 {
			b.Errorf("%s: %d wrong segments, and %.2f%% stalled", t.name(), had.Wrong, 100*had.StalledShare())
		}
	}
	if path := os.Getenv(figureVariable); path != "" {
		Check(b, os.WriteFile(path, drawFigure(trials[0], trials[1]), 0o644))
	}
}

func runTrials(b *testing.B, dir string) {
	Run(b, "sh", "-ec",
		"mount -t tmpfs none /run; ip link set lo up; ip link add hub type bridge; "+
			"ip address add "+hub+"/24 dev hub; ip link set hub up")
	binary, hosts := Binary(filepath.Join(dir, "potluck")), 0
	// Each server sends through a token bucket with a 50 ms queue. The players and masters are on the hub.
	serve := func(campus, role string, args ...string) *Process {
		hosts++
		name, address := fmt.Sprint("host", hosts), fmt.Sprint("10.8.0.", 10+hosts)
		Run(b, "sh", "-ec", fmt.Sprintf(`ip netns add %s; ip link add %[1]s type veth peer name eth0 netns %[1]s
			ip link set %[1]s master hub up
			ip -n %[1]s address add %[2]s/24 dev eth0; ip -n %[1]s link set lo up; ip -n %[1]s link set eth0 up
			tc -n %[1]s qdisc add dev eth0 root tbf rate %[3]dbit burst 32k latency 50ms`, name, address, 8*linkRate))
		script := filepath.Join(dir, name)
		Check(b, os.WriteFile(script, fmt.Appendf(nil, "#!/bin/sh\nexec nsenter --net=/run/netns/%s '%s' \"$@\"\n", name, binary), 0o755))
		invite := binary.Output(b, "invite", "--data", campus, "--role", role)
		args = append(args, "--join", invite, "--capacity", fmt.Sprint(linkRate, "B/s"), "--admin", address+":0", "--advertise", address)
		return Binary(script).Start(b, role, b.TempDir(), args...)
	}

	trials := []trial{{Surrogates: 3}, {}, {Live: true, Surrogates: 3}, {Live: true}}
	video, live := paperStream(b.TempDir()), paperStream(b.TempDir())
	Check(b, video.WriteVideo(64))
	Check(b, live.WriteLive(0, 3))
	var origins []*Process
	for _, t := range trials {
		campus, root := b.TempDir(), map[bool]string{true: live.Dir, false: video.Dir}[t.Live]
		binary.Start(b, "master", campus, "--listen", hub+":0")
		for range t.Surrogates {
			serve(campus, "surrogate")
		}
		origins = append(origins, serve(campus, "origin", "--root", root, "--hold", "6s"))
	}

	onAir, signOff := context.WithCancel(b.Context())
	var encoder, crowds sync.WaitGroup
	encoder.Go(func() {
		if err := live.Broadcast(onAir, 3); err != nil {
			b.Error(err)
		}
	})
	for i := range trials {
		crowds.Go(func() {
			t, publisher := &trials[i], origins[i]
			host, _, _ := strings.Cut(publisher.Status.Admin, ":")
			audience := &lab.Audience{Playlist: fmt.Sprintf("http://%s:8480/high/index.m3u8", host), Stream: video}
			t.Began = time.Now()
			audience.Follow(b.Context(), crowdPhases, func(elapsed time.Duration, viewers int) {
				if elapsed >= time.Duration(len(t.Seconds))*time.Second {
					t.Seconds = append(t.Seconds, second{viewers, audience.Viewing()})
				}
			})
			var err error
			if t.Crowd, err = admin.Get[origin.Crowd](b.Context(), publisher.Admin, "/api/v1/crowd"); err != nil {
				b.Error(err)
			}
			t.Viewing = audience.Viewing()
		})
	}
	crowds.Wait()
	signOff()
	encoder.Wait()
	text, err := json.Marshal(trials)
	Check(b, err)
	Check(b, os.WriteFile(filepath.Join(dir, "trials.json"), text, 0o644))
}
