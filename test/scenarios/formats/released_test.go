package formats

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestReleasedBuildSharesWithThisOneBothWays(t *testing.T) {
	builds := map[string]Binary{"old": releasedBuild(t), "new": Build(t)}
	for master := range builds {
		for parent := range builds {
			t.Run(master+" master, "+parent+" parent", func(t *testing.T) { shareBothWays(t, builds, master, parent) })
		}
	}
}

func shareBothWays(t *testing.T, builds map[string]Binary, masterBuild, parentBuild string) {
	internet, dir := Alone(t), t.TempDir()
	master := builds[masterBuild].Start(t, "master", dir, "--listen", "127.0.0.1:0", "--no-parent")
	invite := func(role string) string {
		return builds[masterBuild].Output(t, "invite", "--data", dir, "--role", role)
	}
	builds[parentBuild].Start(t, "parent", t.TempDir(), "--listen", "127.0.0.1:0", "--join", invite("parent"))
	clients := map[string]*Process{}
	for name, build := range builds {
		// The test is of the protocol, so a busy machine must not send a viewer to the origin.
		flags := append(internet.ClientFlags(), "--join", invite("client"), "--peer-patience", "10s")
		clients[name] = build.Start(t, "run", t.TempDir(), flags...)
		Eventually(t, name+" to have a parent", func() bool { return clients[name].Now(t).Client.Parent != "" })
	}
	play := func(client *Process, files []File) (fromPeers int64) {
		before := client.Now(t).Client.Served["peer"]
		viewer := NewViewer(t, client.Status.Listen, client.Status.Data)
		for _, file := range files {
			Check(t, viewer.Download(t.Context(), file.URL, file.Content))
		}
		return client.Now(t).Client.Served["peer"] - before
	}

	const mediaSize = 3 << 20
	holdings := 0
	for holder, viewer := range map[string]string{"old": "new", "new": "old"} {
		for kind, files := range map[string][]File{
			"file": {internet.Publish(holder+".mp4", mediaSize)}, "stream": publishStream(internet, holder, mediaSize),
		} {
			play(clients[holder], files)
			Eventually(t, "the holder to be announced", func() bool { return master.Now(t).Master.Campus.Holdings == holdings+1 })
			if fromPeers := play(clients[viewer], files); fromPeers < mediaSize*9/10 {
				t.Errorf("the %s client had %d of a %s's %d bytes from the %s one", viewer, fromPeers, kind, mediaSize, holder)
			}
			holdings += 2
			Eventually(t, "the viewer to be announced", func() bool { return master.Now(t).Master.Campus.Holdings == holdings })
		}
	}
}

// publishStream returns the files of an HLS stream in the order in which a player asks for them.
func publishStream(internet *Campus, name string, size int64) []File {
	const segments = 3
	playlist := func(path, text string) File {
		content := bytes.NewReader([]byte("#EXTM3U\n" + text))
		internet.Origin.Mux.HandleFunc(lab.SiteHost+"/"+path, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", "application/vnd.apple.mpegurl")
			lab.File(content, "v1")(w, r)
		})
		return File{URL: "https://" + lab.SiteHost + "/" + path, Content: content}
	}
	var media []File
	var listed strings.Builder
	for i := range segments {
		media = append(media, internet.Publish(fmt.Sprintf("%s/%d.m4s", name, i), size/segments))
		fmt.Fprintf(&listed, "#EXTINF:4,\n%d.m4s\n", i)
	}
	return append([]File{
		playlist(name+"/master.m3u8", "#EXT-X-STREAM-INF:BANDWIDTH=2000000\nindex.m3u8\n"),
		playlist(name+"/index.m3u8", "#EXT-X-TARGETDURATION:4\n"+listed.String()+"#EXT-X-ENDLIST\n"),
	}, media...)
}

// releasedBuild skips the test unless it has been given one.
func releasedBuild(t *testing.T) Binary {
	t.Helper()
	path := os.Getenv("POTLUCK_RELEASED_BINARY")
	if path == "" {
		SkipLoudly(t, "no released build was run beside this one: set POTLUCK_RELEASED_BINARY to its absolute path")
	}
	return Binary(path)
}
