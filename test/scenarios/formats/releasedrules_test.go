package formats

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestWhatTheReleasedBuildStoredUnderARuleIsStillServedAndShared(t *testing.T) {
	old := releasedBuild(t)
	const size = 3 << 19
	internet, build, masterDir, holderDir := Alone(t), Build(t), t.TempDir(), t.TempDir()
	master := build.Start(t, "master", masterDir, "--listen", "127.0.0.1:0")
	config := filepath.Join(t.TempDir(), "client.toml")
	Check(t, os.WriteFile(config, fmt.Appendf(nil, "[[rule]]\nhost = %q\ntoken-query = [\"sig\"]\n", lab.SiteHost), 0o600))
	flags := append(internet.ClientFlags(), "--join", build.Output(t, "invite", "--data", masterDir), "--config", config, "--peer-patience", "10s")
	start := func(b Binary, dir string, more ...string) *Process {
		client := b.Start(t, "run", dir, slices.Concat(flags, more)...)
		Eventually(t, "a parent", func() bool { return client.Now(t).Client.Parent != "" })
		return client
	}

	ruled, stream := internet.Publish("ruled.mp4", size), publishStream(internet, "talk", size)
	internet.Origin.Mux.HandleFunc(lab.SiteHost+"/play/talk.m3u8", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=2000000\n/talk/index.m3u8\n")
	})
	presigned := internet.Publish("presigned.mp4", size)
	presigned.URL += "?Expires=9&Signature=s&Key-Pair-Id=k"
	play := func(client *Process, token string, files ...File) map[string]int64 {
		viewer := NewViewer(t, client.Status.Listen, client.Status.Data)
		response, err := viewer.Do(t.Context(), http.MethodGet, "https://"+lab.SiteHost+"/play/talk.m3u8", nil)
		Check(t, err)
		io.Copy(io.Discard, response.Body)
		response.Body.Close()
		for _, file := range slices.Concat(files, stream[1:], []File{{URL: ruled.URL + "?sig=" + token, Content: ruled.Content}}) {
			Check(t, viewer.Download(t.Context(), file.URL, file.Content))
		}
		return client.Now(t).Client.Served
	}
	holdings := func(n int) {
		Eventually(t, "the holdings", func() bool { return master.Now(t).Master.Campus.Holdings == n })
	}

	holder := start(old, holderDir)
	play(holder, "first", presigned)
	holdings(3)
	viewer := start(build, t.TempDir(), "--no-share")
	Equal(t, "from a released holder", play(viewer, "second")["peer"], 2*size)
	viewer.Terminate()
	holder.Terminate()

	holder = start(build, holderDir)
	Equal(t, "from the disk after an upgrade", play(holder, "third", presigned)["disk"] >= 3*size, true)
	Equal(t, "videos", holder.Now(t).Client.Videos, 3)
	holdings(3)
	Equal(t, "from the upgraded holder", play(start(build, t.TempDir()), "fourth")["peer"], 2*size)
}
