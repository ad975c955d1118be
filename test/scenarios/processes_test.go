package scenarios

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/ui/api"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// startCoordinators starts a master and its parents as processes, and returns them with an invite for clients.
func startCoordinators(t testing.TB, binary Binary, parents int) (roles []*Process, invite string) {
	dir := t.TempDir()
	roles = append(roles, binary.Start(t, "master", dir, "--listen", "127.0.0.1:0", "--no-parent"))
	for range parents {
		roles = append(roles, binary.Start(t, "parent", t.TempDir(), "--listen", "127.0.0.1:0", "--join", binary.Output(t, "invite", "--data", dir, "--role", "parent")))
	}
	return roles, binary.Output(t, "invite", "--data", dir)
}

// playAndSeek plays the start, seeks near the end, plays that out, and then has the browser read the whole file.
const playAndSeek = `(async () => {
	const video = document.querySelector("video");
	const next = (event) => new Promise((resolve, reject) => {
		video.addEventListener(event, resolve, {once: true});
		video.addEventListener("error", () => reject(new Error(video.error.message)));
	});
	await video.play();
	while (video.currentTime < 0.5) await next("timeupdate");
	video.currentTime = video.duration - 1;
	await next("seeked");
	await next("ended");
	const whole = await (await fetch(video.src, {cache: "no-store"})).arrayBuffer();
	const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", whole));
	return video.getVideoPlaybackQuality().totalVideoFrames > 5 ? digest.toHex() : "no frames were decoded";
})()`

func TestChromiumAndFFmpegPlayThroughSeparateProcesses(t *testing.T) {
	clip := filepath.Join(t.TempDir(), "clip.mp4")
	FFmpeg(t, "-f", "lavfi", "-i", "testsrc2=size=640x360:rate=15:duration=30", "-f", "lavfi", "-i", "sine=duration=30",
		"-c:v", "libx264", "-preset", "ultrafast", "-b:v", "2M", "-g", "15", "-pix_fmt", "yuv420p", "-c:a", "aac", clip)
	content, err := os.ReadFile(clip)
	Check(t, err)
	campus := Alone(t)
	const url = "https://lectures.test/clip.mp4"
	campus.Origin.Mux.Handle("lectures.test/clip.mp4", lab.File(bytes.NewReader(content), "v1"))
	campus.Origin.Mux.HandleFunc("lectures.test/page.html", func(w http.ResponseWriter, _ *http.Request) {
		io.WriteString(w, `<!doctype html><video src="clip.mp4" muted></video>`)
	})

	binary := Build(t)
	roles, invite := startCoordinators(t, binary, 2)
	var clients []*Process
	for range 3 {
		clients = append(clients, binary.Start(t, "run", t.TempDir(), append(campus.ClientFlags(), "--join", invite)...))
	}
	a, b, c := clients[0].Status, clients[1].Status, clients[2].Status
	Equal(t, "A and B have the same parent", a.Client.Parent == b.Client.Parent, false)
	inChromium := func(client api.Status) {
		browser := NewBrowser(t, client.Listen, client.Data)
		browser.Open("https://lectures.test/page.html")
		Equal(t, "SHA-256 in the browser", Eval[string](browser, playAndSeek), fmt.Sprintf("%x", sha256.Sum256(content)))
	}
	cheaply := func(who string, play func()) {
		before := campus.Origin.Sent()
		play()
		cost := campus.Origin.Sent() - before
		if t.Logf("%s cost the origin %d bytes of %d", who, cost, len(content)); cost*20 >= int64(len(content)) {
			t.Errorf("that is not under 5%%")
		}
	}

	inChromium(a)
	cheaply("B", func() { inChromium(b) })
	cheaply("C", func() {
		FFmpeg(t, "-xerror", "-http_proxy", "http://"+c.Listen, "-tls_verify", "1", "-ca_file", filepath.Join(c.Data, "ca.pem"), "-i", url, "-f", "null", "-")
	})

	for _, client := range clients {
		var videos []api.Video
		Check(t, json.Unmarshal([]byte(binary.Output(t, "videos", "--json", "--data", client.Status.Data)), &videos))
		files, _ := filepath.Glob(filepath.Join(videos[0].Path, "*.mp4"))
		stored, err := os.ReadFile(files[0])
		Check(t, err)
		Equal(t, "the stored file is the origin's", bytes.Equal(stored, content), true)
		binary.Output(t, "videos", "rm", videos[0].ID, "--data", client.Status.Data)
		Equal(t, "the library is empty", strings.HasPrefix(binary.Output(t, "videos", "--data", client.Status.Data), "No videos"), true)
	}
	for _, role := range append(clients, roles...) {
		Equal(t, "exit code after SIGTERM", role.Terminate(), 0)
	}
}
