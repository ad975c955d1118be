package platforms

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

const (
	streamPath = "/hall/index.m3u8"
	// watched is about 16 s of the stream.
	watched = 5 << 20
)

// background runs ffmpeg until ctx or the test ends.
func background(ctx context.Context, t testing.TB, args string) {
	var complaints bytes.Buffer
	command := exec.CommandContext(ctx, Tool(t, "ffmpeg"), strings.Fields("-nostdin -v error "+args)...)
	command.Stderr = &complaints
	Check(t, command.Start())
	t.Cleanup(func() {
		command.Wait()
		if t.Failed() {
			t.Logf("ffmpeg %s said:\n%s", args, &complaints)
		}
	})
}

// startLive has ffmpeg publish 2.5 Mbit/s to MediaMTX, whose HLS is as shipped: low latency, with segments of a second.
func startLive(t testing.TB) *Server {
	s, ingest := NewServer(t), FreeAddress(t)
	s.Put("mediamtx.yml", strings.NewReader(fmt.Sprintf(
		"{hlsAddress: %q, hlsAlwaysRemux: true, rtmpAddress: %q, rtsp: false, webrtc: false, srt: false, paths: {hall: {}}}",
		s.Address, ingest)))
	s.Run("mediamtx", s.Path("mediamtx.yml"))
	background(t.Context(), t, "-re -f lavfi -i testsrc2=size=320x180:rate=15,noise=alls=40:allf=t -re -f lavfi -i sine -t 180 "+
		"-c:v libx264 -preset ultrafast -tune zerolatency -pix_fmt yuv420p -g 15 -b:v 2400k -maxrate 2400k -bufsize 1200k "+
		"-c:a aac -f flv rtmp://"+ingest+"/hall")
	Eventually(t, "three segments", func() bool {
		time.Sleep(100 * time.Millisecond)
		lines := strings.Fields(string(direct(s, streamPath))) // the last is the video's playlist
		return len(lines) > 0 && bytes.Count(direct(s, "/hall/"+lines[len(lines)-1]), []byte("_seg")) >= 3
	})
	return s
}

// direct returns nil unless the server has the file.
func direct(s *Server, path string) []byte {
	response, err := http.Get("http://" + s.Address + path)
	if err != nil {
		return nil
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != http.StatusOK {
		return nil
	}
	return body
}

// tap is between a player and its client. It counts what the player gets, and compares each piece of media with the server's.
type tap struct {
	*httptest.Server
	got, compared atomic.Int64
}

func startTap(t testing.TB, s *Server, client *Client) *tap {
	p := &tap{}
	proxy := &httputil.ReverseProxy{
		Transport: client.Viewer.Transport, ErrorLog: log.New(io.Discard, "", 0),
		Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(&url.URL{Scheme: "http", Host: lab.SiteHost}) },
		ModifyResponse: func(response *http.Response) error {
			body, err := io.ReadAll(response.Body)
			response.Body.Close()
			response.Body = io.NopCloser(bytes.NewReader(body))
			p.got.Add(int64(len(body)))
			path := response.Request.URL.Path
			if err != nil || !strings.HasSuffix(path, ".mp4") || response.StatusCode/100 != 2 {
				return err
			}
			if truth := direct(s, path); truth != nil {
				p.compared.Add(int64(len(body)))
				if !bytes.Equal(body, truth) {
					t.Errorf("%s differs from the server's", path)
				}
			}
			return nil
		},
	}
	p.Server = httptest.NewServer(proxy)
	t.Cleanup(p.Close)
	return p
}

// player starts a viewer for each address, and returns.
type player func(ctx context.Context, t testing.TB, addresses ...string)

// watchLive has two viewers watch at once. Either may be first to a segment, so the cost of the second is all beyond one copy.
func watchLive(t testing.TB, s *Server, play player) {
	campus, counter := New(t), startRelay(t, s.Address)
	first := startTap(t, s, campus.Client("first", counter.behind, withProfile("mediamtx")))
	second := startTap(t, s, campus.Client("second", counter.behind, withProfile("mediamtx")))
	playing, stop := context.WithCancel(t.Context())
	defer stop()
	play(playing, t, first.URL+streamPath, second.URL+streamPath)
	for due := int64(1 << 20); due <= watched; due += 1 << 20 {
		Eventually(t, "the viewers to watch", func() bool { return min(first.compared.Load(), second.compared.Load()) >= due })
	}
	oneCopy := max(first.got.Load(), second.got.Load())
	wantShare(t, counter.sent.Load()-oneCopy, oneCopy, 20)
}

func TestMediaMTXIsSharedAtTheLiveEdge(t *testing.T) {
	s := startLive(t)
	inParts := func(hints bool) player {
		return func(ctx context.Context, t testing.TB, addresses ...string) {
			var playing sync.WaitGroup
			t.Cleanup(playing.Wait)
			playing.Go(partPlayer{ctx, t, addresses, hints}.play)
		}
	}
	// These mostly wait, so they all run at once, whatever -parallel is.
	var running sync.WaitGroup
	for name, play := range map[string]player{"ffmpeg": withFFmpeg, "parts": inParts(false), "hints": inParts(true)} {
		running.Go(func() { t.Run(name, func(t *testing.T) { watchLive(t, s, play) }) })
	}
	running.Wait()
}

func withFFmpeg(ctx context.Context, t testing.TB, addresses ...string) {
	for _, address := range addresses {
		background(ctx, t, "-i "+address+" -c copy -f null -")
	}
}

// BenchmarkMediaMTXInHlsJs needs an idle machine. A player that falls behind asks for segments where the other asks for parts.
func BenchmarkMediaMTXInHlsJs(b *testing.B) {
	script := filepath.Join(NodeModule(b, "hls.js"), "dist", "hls.min.js")
	s := startLive(b)
	page := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/hls.js" {
			http.ServeFile(w, r, script)
			return
		}
		io.WriteString(w, `<!doctype html><script src="/hls.js"></script><body>`)
	}))
	defer page.Close()
	browser := StartBrowser(b, Alone(b).OriginCAFile(), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	browser.Open(page.URL)
	watchLive(b, s, func(_ context.Context, _ testing.TB, addresses ...string) {
		Eval[bool](browser, fmt.Sprintf(`%q.split(' ').every(address => {
			const video = document.body.appendChild(Object.assign(document.createElement('video'), {muted: true, autoplay: true}));
			const player = new Hls();
			player.loadSource(address);
			player.attachMedia(video);
			return true;
		})`, strings.Join(addresses, " ")))
	})
	Equal(b, "both play", Eval[bool](browser,
		`[...document.querySelectorAll('video')].every(v => !v.error && v.getVideoPlaybackQuality().totalVideoFrames > 30)`), true)
	browser.Open("about:blank")
}
