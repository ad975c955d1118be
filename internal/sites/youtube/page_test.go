package youtube_test

import (
	"bufio"
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/sites/youtube"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// answerIn reads a body as far as the end of the player answer that follows a mark.
func answerIn(t *testing.T, body io.Reader, mark string) (answer lab.PlayerAnswer) {
	t.Helper()
	text, seen := bufio.NewReader(body), []byte{}
	for !bytes.HasSuffix(seen, []byte(mark)) {
		b, err := text.ReadByte()
		Check(t, err)
		seen = append(seen, b)
	}
	Check(t, json.NewDecoder(text).Decode(&answer))
	return answer
}

func TestPlayerThatStartsBeforeItsPageEndsIsCached(t *testing.T) {
	Long(t)
	tail := make(chan struct{})
	defer close(tail)
	_, video, client := seeded(t, lab.Script{Tail: tail, Ads: true})
	for _, c := range []struct{ method, url, mark string }{
		{http.MethodGet, "https://www.youtube.com/watch?v=" + video.ID, "ytInitialPlayerResponse = "},
		{http.MethodGet, "https://www.youtubeeducation.com/embed/" + video.ID, "ytInitialPlayerResponse = "},
		{http.MethodPost, "https://www.youtube.com/youtubei/v1/get_watch", `"playerResponse":`},
	} {
		for _, encoding := range []string{"identity", "gzip", "br", "zstd"} {
			response, err := client.Viewer.Do(t.Context(), c.method, c.url, strings.NewReader(`{"videoId":"`+video.ID+`"}`), "Accept-Encoding", encoding)
			Check(t, err)
			defer response.Body.Close()
			page, err := relay.Decoder(response.Body, encoding, 16<<20)
			Check(t, err)
			player := client.Viewer.Start(video, answerIn(t, page, c.mark))
			step(t, player, "first-request")
			step(t, player, "cache")
			Check(t, player.PlayToEnd(t.Context()))
		}
	}
}

func TestPageThatCannotBeReadIsRelayedWhole(t *testing.T) {
	campus := Alone(t)
	client, page := campus.Client("viewer"), bytes.Repeat([]byte("<script>"), 17<<20/8)
	campus.Origin.Mux.HandleFunc("GET m.youtube.com/watch", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Encoding", r.FormValue("claims"))
		w.Write(page)
	})
	for _, encoding := range []string{"identity", "gzip", "unheard-of"} {
		reply := client.Get("https://m.youtube.com/watch?claims=" + encoding)
		Equal(t, encoding+" arrived whole", reply.Err == nil && bytes.Equal(reply.Bytes, page), true)
	}
}

func TestOlderCAKeepsWorkingAndSaysHowToAddTheNewHosts(t *testing.T) {
	Long(t)
	campus, video, _ := seeded(t, lab.Script{Redirect: true})
	dir := filepath.Join(campus.Dir, "older")
	Check(t, campus.Client("older").Stop())
	newer := func(host string) bool { return host == "*.c.youtube.com" || host == "www.youtubeeducation.com" }
	_, err := certs.NewMachine(dir, append(slices.DeleteFunc(youtube.Hosts(), newer), lab.SiteHost))
	Check(t, err)

	client := campus.Client("older")
	client.Viewer.Transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(campus.Origin.CA)
	contains(t, strings.Join(client.Status(t.Context()).Notices, "\n"), "*.c.youtube.com", "www.youtubeeducation.com", "potluck setup", "--new-ca")
	player := client.Open(video)
	step(t, player, "first-request")
	step(t, player, "cache")
	player.Height = 144
	step(t, player, "settings-changed") // the redirect
	Equal(t, "Cache-Status from the new host", step(t, player, "").Header.Get("Cache-Status"), "")
	Check(t, player.PlayToEnd(t.Context()))
}
