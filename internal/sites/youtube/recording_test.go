package youtube_test

import (
	"encoding/json"
	"flag"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	. "github.com/potluck-cache/potluck/test/labtest"
)

var update = flag.Bool("update", false, "record testdata/recordings/mock.json again")

func TestRecordingHoldsNoSecretAndReplays(t *testing.T) {
	Long(t)
	_, video, client := seeded(t, lab.Script{Hold: 20 * time.Millisecond, Pending: 1, Redirect: true})
	client.Viewer.Header.Set("Cookie", lab.MemberCookie)
	call[admin.None](t, client, http.MethodPost, "/api/v1/recording", admin.None{})
	player, dropped := client.Open(video), false
	player.SeekTo(150_000)
	player.Drops = func(e lab.StepResult) bool {
		drop := e.FromCache() && !dropped
		dropped = dropped || drop
		return drop
	}
	Check(t, player.PlayToEnd(t.Context()))
	text := call[json.RawMessage](t, client, http.MethodDelete, "/api/v1/recording", admin.None{})
	if *update {
		Check(t, os.WriteFile("testdata/recordings/mock.json", append(text, '\n'), 0o644))
	}

	var recording sabr.Recording
	Check(t, json.Unmarshal(text, &recording))
	Check(t, recording.Replay())
	everything := string(text)
	for _, event := range recording.Events {
		everything += string(event.Message)
	}
	contains(t, everything, `"repeated"`, `"sent"`, `"not-attested"`)
	for _, secret := range []string{"-secret", "signed-o-", "googlevideo", player.Nonce, "moof", "ftyp"} {
		if strings.Contains(everything, secret) {
			t.Errorf("the recording holds %q", secret)
		}
	}

	recording.Events = slices.DeleteFunc(recording.Events, func(e sabr.Event) bool { return e.Index != nil })
	if recording.Replay() == nil {
		t.Error("a replay that decides otherwise should fail")
	}
}

// A user's recording is replayed by putting it in this folder.
func TestSavedRecordingsReplay(t *testing.T) {
	paths, _ := filepath.Glob("testdata/recordings/*.json")
	if len(paths) == 0 {
		t.Fatal("there are no recordings")
	}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		Check(t, err)
		var recording sabr.Recording
		Check(t, json.Unmarshal(text, &recording))
		if err := recording.Replay(); err != nil {
			t.Errorf("%s: %v", path, err)
		}
	}
}
