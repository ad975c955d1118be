package crowds

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/potluck-cache/potluck/internal/crowd/controller"
	"github.com/potluck-cache/potluck/internal/crowd/origin"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	. "github.com/potluck-cache/potluck/test/labtest"
)

const (
	frameRate  = 10
	highHeight = 144
	lowHeight  = 72
)

// encoding returns ffmpeg's arguments for a stream in two qualities, with sound, in one-second segments.
func encoding(dir, container string, seconds int, live bool) []string {
	const graph = "testsrc2=size=256x%d:rate=%d:duration=%d[out0];sine=sample_rate=22050:duration=%[3]d[out1]"
	source := []string{"-f", "lavfi", "-i", fmt.Sprintf(graph, highHeight, frameRate, seconds)}
	listing := []string{"-hls_playlist_type", "vod"}
	if live {
		source, listing = append([]string{"-re"}, source...), []string{"-hls_list_size", "25", "-hls_flags", "delete_segments"}
	}
	return slices.Concat(source, []string{
		"-map", "0:v", "-map", "0:a", "-map", "0:v", "-map", "0:a",
		"-s:v:1", fmt.Sprintf("128x%d", lowHeight), "-b:v:0", "220k", "-b:v:1", "60k",
		"-c:v", "libx264", "-threads", "1", "-preset", "ultrafast", "-tune", "zerolatency", "-g", strconv.Itoa(frameRate),
		"-pix_fmt", "yuv420p", "-c:a", "aac", "-b:a", "16k",
		"-hls_time", "1", "-hls_segment_type", container, "-master_pl_name", "master.m3u8",
		"-var_stream_map", "v:0,a:0,name:high v:1,a:1,name:low",
	}, listing, []string{filepath.Join(dir, "%v", "index.m3u8")})
}

// job is an ffmpeg that runs beside the test.
type job struct {
	*exec.Cmd
	output, complaints bytes.Buffer
}

func startFFmpeg(t *testing.T, args ...string) *job {
	j := &job{Cmd: exec.CommandContext(t.Context(), Tool(t, "ffmpeg"), append([]string{"-nostdin", "-v", "error", "-y"}, args...)...)}
	j.Stdout, j.Stderr, j.Env = &j.output, &j.complaints, []string{}
	Check(t, j.Start())
	t.Cleanup(func() { j.Wait() })
	return j
}

// heights waits for a player that lists its frames, checks that none is missing, and returns their heights without repeats.
func (j *job) heights(t *testing.T, name string, seconds int) (heights []int) {
	err := j.Wait()
	// ffmpeg logs this after any redirect to another host, and then opens a new connection.
	harmless := regexp.MustCompile(`.*Cannot reuse HTTP connection for different host.*\n(\s*Last message repeated.*\n)*`)
	complaints := harmless.ReplaceAllString(j.complaints.String(), "")
	if err != nil || complaints != "" {
		t.Errorf("%s: %v\n%s", name, err, complaints)
	}
	frames, last := 0, 0
	for line := range strings.Lines(j.output.String()) {
		var stream, dts, pts, duration, size int
		if n, _ := fmt.Sscanf(line, "%d, %d, %d, %d, %d,", &stream, &dts, &pts, &duration, &size); n < 5 || stream != 0 {
			continue
		}
		frames++
		if frames > 1 && pts != last+1 {
			t.Errorf("%s: frame %d follows frame %d", name, pts, last)
		}
		last, heights = pts, append(heights, map[int]int{256 * highHeight * 3 / 2: highHeight, 128 * lowHeight * 3 / 2: lowHeight}[size])
	}
	Equal(t, name+": frames", frames, seconds*frameRate)
	return slices.Compact(heights)
}

// playback is what testdata/player.js reports.
type playback struct {
	Errors  []string
	Stalls  int
	Played  [][2]float64
	Heights []int
	Servers []string
}

// openPlayer loads hls.js from a site of its own, so that every request for video crosses origins.
func openPlayer(t *testing.T, anyCA string) *Browser {
	mux := http.NewServeMux()
	mux.Handle("/hls.js", serveFile(filepath.Join(NodeModule(t, "hls.js"), "dist", "hls.min.js")))
	mux.Handle("/player.js", serveFile(filepath.Join("testdata", "player.js")))
	mux.HandleFunc("/{$}", func(w http.ResponseWriter, _ *http.Request) {
		io.WriteString(w, `<!doctype html><body><script src="hls.js"></script><script src="player.js"></script>`)
	})
	site := httptest.NewServer(mux)
	t.Cleanup(site.Close)
	browser := StartBrowser(t, anyCA,
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.Flag("mute-audio", true))
	browser.Open(site.URL)
	return browser
}

func serveFile(path string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { http.ServeFile(w, r, path) }
}

func (p playback) check(t *testing.T, name string, seconds int, tolerated ...string) {
	t.Helper()
	t.Logf("%s: %+v", name, p)
	if errors := slices.DeleteFunc(p.Errors, func(e string) bool { return slices.Contains(tolerated, e) }); len(errors) > 0 {
		t.Errorf("%s: errors %v", name, errors)
	}
	if len(p.Played) != 1 || p.Played[0][1]-p.Played[0][0] < float64(seconds)-0.5 {
		t.Errorf("%s: it played %v, want all %d seconds in one piece", name, p.Played, seconds)
	}
}

// gate is a plain proxy that can hold requests for the origin back.
type gate struct {
	sync.RWMutex
	url string
}

func newGate(t *testing.T, origin string) *gate {
	g := &gate{}
	forward := &httputil.ReverseProxy{Rewrite: func(*httputil.ProxyRequest) {}, Transport: following.Transport}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Host == origin {
			g.RLock()
			defer g.RUnlock()
		}
		forward.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	g.url = server.URL
	return g
}

// Twelve players watch four streams, from real processes, while the crowd comes, a surrogate is killed, and the crowd goes.
func TestRealPlayersRideOutTheWholeCrowd(t *testing.T) {
	const seconds = 55
	t.Parallel()
	root, binary, campus := t.TempDir(), Build(t), t.TempDir()
	binary.Start(t, "master", campus, "--listen", "127.0.0.1:0")
	start := func(command, role string, args ...string) *Process {
		invite := binary.Output(t, "invite", "--data", campus, "--role", role)
		args = append(args, "--join", invite, "--listen", "127.0.0.1:0", "--peer-listen", "127.0.0.1:0")
		return binary.Start(t, command, t.TempDir(), args...)
	}
	surrogates := map[string]*Process{}
	for range 4 {
		s := start("surrogate", "surrogate", "--capacity", fmt.Sprint(capacity, "B/s"))
		surrogates[s.Status.Member] = s
	}
	publisher := start("origin", "origin", "--root", root, "--capacity", fmt.Sprint(capacity, "B/s"),
		"--report-interval", "200ms", "--hold", "1500ms")
	mediator := start("run", "client", "--cache-host", "127.0.0.1").Status
	base := "http://" + publisher.Status.Listen
	load, plain := press(t, root, base), newGate(t, publisher.Status.Listen)
	var crowd origin.Crowd
	until := func(what string, done func(origin.Crowd) bool) {
		await(t, what, func() bool {
			var err error
			crowd, err = admin.Get[origin.Crowd](t.Context(), publisher.Admin, "/api/v1/crowd")
			return err == nil && done(crowd)
		})
	}

	streams := []string{"ondemand-mpegts", "ondemand-fmp4", "live-mpegts", "live-fmp4"}
	for _, container := range []string{"mpegts", "fmp4"} {
		FFmpeg(t, encoding(filepath.Join(root, "ondemand-"+container), container, seconds, false)...)
	}
	browser := openPlayer(t, filepath.Join(mediator.Data, "ca.pem"))
	for _, container := range []string{"mpegts", "fmp4"} {
		startFFmpeg(t, encoding(filepath.Join(root, "live-"+container), container, seconds, true)...)
	}
	players := map[string]*job{}
	for _, name := range streams {
		await(t, name+" to be on air", func() bool {
			playlist, _ := os.ReadFile(filepath.Join(root, name, "low", "index.m3u8"))
			return bytes.Count(playlist, []byte("#EXTINF")) >= 3
		})
		Eval[bool](browser, fmt.Sprintf("start(%q, %q)", name, base+"/"+name+"/master.m3u8"))
		for way, proxy := range map[string]string{"redirects": plain.url, "a mediator": "http://" + mediator.Listen} {
			players[name+" in ffmpeg, by "+way] = startFFmpeg(t, "-re", "-http_proxy", proxy, "-live_start_index", "0", "-threads", "1",
				"-analyzeduration", "1000000", "-i", base+"/"+name+"/master.m3u8", "-map", "0:p:0:v", "-map", "0:p:0:a",
				"-autoscale", "0", "-fps_mode", "passthrough", "-f", "framecrc", "-")
		}
	}

	time.Sleep(2 * time.Second)
	load.set(crowded)
	until("surrogates", isCDN)
	time.Sleep(3 * time.Second)
	// ffmpeg 5 never asks for a segment twice, so with no mediator it must be between segments. The others take their chance.
	plain.Lock()
	time.Sleep(time.Second)
	surrogates[crowd.Surrogates[0].ID].End(os.Kill)
	until("the loss to be seen", has(controller.Lost))
	plain.Unlock()
	load.set(swamped)
	until("a restriction", isRestricted)
	// An adaptive player takes a while to believe that its link has slowed.
	restricted, high := time.Now(), slices.Clone(streams)
	for ; len(high) > 0 && time.Since(restricted) < seconds*time.Second; time.Sleep(250 * time.Millisecond) {
		high = slices.DeleteFunc(high, func(name string) (low bool) {
			if low = Eval[int](browser, fmt.Sprintf("height(%q)", name)) == lowHeight; low {
				t.Logf("%s in hls.js showed low quality after %.0fs", name, time.Since(restricted).Seconds())
			}
			return low
		})
	}
	Equal(t, "streams that never stepped down in hls.js", strings.Join(high, " "), "")
	load.set(calm)
	until("the crowd to end", has(controller.ToDirect))
	t.Log("events:", kinds(crowd))

	for name, player := range players {
		heights, want := player.heights(t, name, seconds), []int{highHeight, lowHeight, highHeight}
		if strings.Contains(name, "fmp4") {
			want = want[:1] // it cannot step down, and is only paced
		}
		// On a slow machine the video may end before the crowd has gone.
		t.Logf("%s: heights %v", name, heights)
		if !slices.Equal(heights, want) && !slices.Equal(heights, want[:min(2, len(want))]) {
			t.Errorf("%s: want heights %v", name, want)
		}
	}
	killed := 0
	for _, name := range streams {
		p := Eval[playback](browser, fmt.Sprintf("finished(%q)", name))
		// hls.js tells of a segment that the kill cut, and fetches it again.
		killed += len(p.Errors)
		p.check(t, name+" in hls.js", seconds, "fragLoadError")
		Equal(t, name+" in hls.js had high quality too", slices.Contains(p.Heights, highHeight), true)
		Equal(t, name+" in hls.js was served by surrogates", len(p.Servers) > 1, true)
	}
	Equal(t, "hls.js retried no more than the kill can explain", killed <= len(streams), true)
	Equal(t, "the origin's exit code", publisher.Terminate(), 0)
}

func TestContentSteeringMovesARunningPlayer(t *testing.T) {
	const seconds = 20
	n := newNetwork(t, 2, steer("content-steering"), shortHold)
	FFmpeg(t, encoding(filepath.Join(n.root, "tv"), "fmp4", seconds, false)...)
	browser := openPlayer(t, n.OriginCAFile())
	Eval[bool](browser, fmt.Sprintf("start('tv', %q)", n.base+"/tv/master.m3u8"))
	latest := func() string { return Eval[string](browser, "latestServer('tv')") }
	await(t, "the player to start at the origin", func() bool { return latest() == n.base })
	Eval[bool](browser, "pause('tv', true)") // so that a slow machine does not use the video up
	n.set(crowded)
	n.until("surrogates", isCDN)
	Eval[bool](browser, "pause('tv', false)")
	var first string
	await(t, "it to move to a surrogate", func() bool {
		first = latest()
		return first != n.base
	})
	for _, s := range n.surrogates {
		if s.Server.URL == first {
			s.Wire.Cut()
		}
	}
	await(t, "it to move to the other", func() bool { return latest() != first && latest() != n.base })
	n.set(calm)
	p := Eval[playback](browser, "finished('tv')")
	p.check(t, "hls.js", seconds, "fragLoadError", "levelLoadError")
	Equal(t, "servers used", len(p.Servers), 3)
}
