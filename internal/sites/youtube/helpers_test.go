package youtube_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func call[Answer, Request any](t *testing.T, client *Client, method, path string, request Request) Answer {
	t.Helper()
	role, err := admin.Find(client.Dir)
	Check(t, err)
	answer, err := admin.Call[Answer](t.Context(), role, method, path, request)
	Check(t, err)
	return answer
}

func explain(t *testing.T, client *Client, url string) (account string) {
	t.Helper()
	for _, finding := range call[[]relay.Finding](t, client, http.MethodPost, "/api/v1/explain", api.ExplainRequest{URL: url}) {
		account += finding.Topic + ": " + finding.Text + "\n"
	}
	return account
}

func contains(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Errorf("%q is missing from:\n%s", want, text)
		}
	}
}

// short returns a minute of video.
func short(id string) lab.Video {
	return lab.Video{ID: id, Tracks: []lab.Track{Fragments(720, 12, 5000), Fragments(0, 12, 1000)}}
}

// download stores every track with plain GETs.
func download(t testing.TB, client *Client, video lab.Video) {
	t.Helper()
	answer, err := client.Viewer.Ask(t.Context(), video.ID)
	Check(t, err)
	for i, track := range video.Tracks {
		client.Download(File{URL: answer.StreamingData.Formats[i].URL, Content: track.Content})
	}
	Check(t, client.AwaitStored(video))
}

// seeded returns a campus where a neighbour holds the whole clip, and a client that holds none of it.
// The script applies only to playbacks that start afterwards.
func seeded(t *testing.T, script lab.Script) (campus *Campus, video lab.Video, client *Client) {
	t.Helper()
	t.Parallel()
	campus, video = New(t), lab.Clip("seededclip")
	campus.YouTube.Add(video)
	// A gateway is not audited, so no request goes to YouTube by chance.
	download(t, campus.Gateway("neighbour", func(c *configs.Client) { c.NoSpares = true }), video)
	campus.Announced(1)
	video.Script = script
	campus.YouTube.Add(video)
	return campus, video, campus.Client("viewer")
}

// step makes one request, and checks who answered: "cache", or the reason that YouTube did.
func step(t *testing.T, player *lab.Player, want string) lab.StepResult {
	t.Helper()
	exchange, err := player.Step(t.Context())
	Check(t, err)
	answeredBy(t, exchange, want)
	return exchange
}

func answeredBy(t *testing.T, exchange lab.StepResult, want string) {
	t.Helper()
	_, got, _ := strings.Cut(exchange.Header.Get("Cache-Status"), "detail=")
	if exchange.FromCache() {
		got = "cache"
	}
	if got != want {
		t.Fatalf("the answer was by %q, want %q", got, want)
	}
}
