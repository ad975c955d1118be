package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/ui/api"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// potluck runs a command in this process, checks its exit code, and returns all that it printed.
func potluck(t *testing.T, wantCode int, args ...string) string {
	t.Helper()
	var printed strings.Builder
	if code := run(console{t.Context(), &printed, &printed}, args); code != wantCode {
		t.Fatalf("potluck %v exited with %d, want %d:\n%s", args, code, wantCode, &printed)
	}
	return printed.String()
}

func says(t *testing.T, printed string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(printed, want) {
			t.Errorf("%q is missing from:\n%s", want, printed)
		}
	}
}

func decoded[T any](t *testing.T, text string) (value T) {
	t.Helper()
	Check(t, json.Unmarshal([]byte(text), &value))
	return value
}

func TestDemoShowsThatOnlyTheFirstViewerPays(t *testing.T) {
	Long(t)
	own := filepath.Join(t.TempDir(), "My talk.mp4")
	Check(t, os.WriteFile(own, Slice(lab.Noise(1, 3e6), 0, 3e6), 0o600))
	says(t, potluck(t, 0, "demo", "--video", own), "They watched 9.0 MB, and 3.0 MB of it crossed the uplink")
	clip := potluck(t, 0, "demo")
	says(t, clip, "over SABR", "They watched 2.1 MB")
	// One copy and two first responses are 811 kB. Audits add up to 3% of a copy for each later viewer.
	var uplink int
	_, rest, _ := strings.Cut(clip, "They watched 2.1 MB, and ")
	if _, err := fmt.Sscanf(rest, "%d kB of it crossed the uplink", &uplink); err != nil || uplink < 811 || uplink > 811+2*21 {
		t.Errorf("%d kB crossed the uplink: %v", uplink, err)
	}
	says(t, potluck(t, 1, "demo", "--video", t.TempDir()), "is not a file")
}

func TestWrongUsageExitsWithTwoAndFailureWithOne(t *testing.T) {
	says(t, potluck(t, 2, "stauts"), "--help")
	says(t, potluck(t, 2, "run", "--max-size", "lots"), "20GB")
	says(t, potluck(t, 2, "run", "--config", filepath.Join(t.TempDir(), "absent.toml")), "absent.toml")
	says(t, potluck(t, 2, "invite", "--role", "king"), "gateway")
	says(t, potluck(t, 1, "status", "--data", t.TempDir()), "no role is running")
	says(t, potluck(t, 0, "version", "--json"), `"version"`)
}

func TestFlagBeatsVariableBeatsFile(t *testing.T) {
	dir := t.TempDir()
	file := filepath.Join(dir, "potluck.toml")
	Check(t, os.WriteFile(file, []byte("max-size = \"1GB\"\nlisten = \"127.0.0.1:0\"\nadmin = \"127.0.0.1:0\"\n"), 0o600))
	quota := func(flags ...string) int64 {
		ctx, stop := context.WithCancel(t.Context())
		code := make(chan int)
		go func() {
			code <- run(console{ctx, io.Discard, io.Discard}, append([]string{"--data", dir, "--config", file}, flags...))
		}()
		defer func() {
			stop()
			Equal(t, "the exit code after a signal", <-code, 0)
		}()
		Eventually(t, "the client", func() bool { return run(console{ctx, io.Discard, io.Discard}, []string{"status", "--data", dir}) == 0 })
		says(t, potluck(t, 1, "run", "--data", dir, "--config", file), "another Potluck is using")
		return decoded[api.Status](t, potluck(t, 0, "status", "--json", "--data", dir)).Client.MaxSize
	}
	Equal(t, "the file", quota(), 1e9)
	t.Setenv("POTLUCK_MAX_SIZE", "2GB")
	Equal(t, "the variable", quota(), 2e9)
	Equal(t, "the flag", quota("--max-size", "3GB"), 3e9)
}

func TestUpgradeKeepsAnOlderCAUntilANewOneIsAskedFor(t *testing.T) {
	binary, dir := Build(t), t.TempDir()
	older, err := certs.NewMachine(dir, []string{"www.youtube.com", "*.googlevideo.com"})
	Check(t, err)
	file := filepath.Join(dir, "potluck.toml")
	Check(t, os.WriteFile(file, []byte("new-ca = true\nlisten = \"127.0.0.1:0\"\n"), 0o600))
	start := func(flags ...string) (notices string, kept bool) {
		client := binary.Start(t, "run", dir, append(flags, "--config", file)...)
		defer client.Terminate()
		root, err := os.ReadFile(filepath.Join(dir, certs.RootFile))
		Check(t, err)
		return strings.Join(client.Status.Notices, "\n"), string(root) == string(older.PEM())
	}
	notices, kept := start()
	says(t, notices, "*.c.youtube.com", "--new-ca")
	Equal(t, "the CA is kept in spite of a key left in the file", kept, true)
	notices, kept = start("--new-ca")
	Equal(t, "notices", notices, "")
	Equal(t, "the CA is kept in spite of the flag", kept, false)
}

func TestEverydayAndOperatorCommands(t *testing.T) {
	Long(t)
	campus := New(t)
	client, master := campus.Client("client"), campus.Master.Dir
	video := campus.Upload("lecture", lab.Public, 100_000)
	video.Title = "Lecture \x1b[2J one"
	campus.YouTube.Add(video)
	client.Watch(video)
	if listed := potluck(t, 0, "videos", "--data", client.Dir); strings.Contains(listed, "\x1b") || !strings.Contains(listed, "Lecture") {
		t.Errorf("the list is %q", listed)
	}
	says(t, potluck(t, 0, "explain", "--data", client.Dir, "https://youtu.be/lecture"), "kept and shared")
	potluck(t, 0, "videos", "rm", "lecture", "--data", client.Dir)
	potluck(t, 1, "videos", "rm", "lecture", "--data", client.Dir)
	Equal(t, "the list", potluck(t, 0, "videos", "--json", "--data", client.Dir), "[]\n")

	report := filepath.Join(t.TempDir(), "report.json")
	says(t, potluck(t, 1, "record", report, "--for", "1ms", "--data", client.Dir), "no video started")
	if _, err := os.Stat(report); err == nil {
		t.Error("an empty recording was left behind")
	}

	Eventually(t, "the client's totals", func() bool {
		return strings.Contains(potluck(t, 0, "youtube", "--data", master), "100 kB: the next segment")
	})
	for word, want := range map[string]bool{"off": false, "on": true} {
		potluck(t, 0, "youtube", word, "--data", master)
		Equal(t, "answers", decoded[api.CampusYouTube](t, potluck(t, 0, "youtube", "--json", "--data", master)).Answers, want)
	}

	invite := potluck(t, 0, "invite", "--data", master, "--uses", "3", "--expires", "2d")
	_, err := coordinator.OpenIdentity(t.TempDir(), invite, coordinator.RoleClient)
	Check(t, err)
	says(t, potluck(t, 0, "members", "--invites", "--data", master), "0 of 3")
	says(t, potluck(t, 1, "invite", "--data", client.Dir), "does not offer this")
	potluck(t, 0, "revoke", client.Identity.ID(), "--data", master)
	says(t, potluck(t, 0, "members", "--data", master), client.Identity.ID()+"  client  revoked")
	says(t, potluck(t, 0, "reinstate", client.Identity.ID(), "--data", master), "Reinstated")
	Equal(t, "listed as revoked", strings.Contains(potluck(t, 0, "members", "--data", master), "revoked"), false)
	says(t, potluck(t, 1, "reinstate", "nobody", "--data", master), "potluck members")

	backup := filepath.Join(t.TempDir(), "campus.json")
	potluck(t, 0, "backup", backup, "--data", master)
	says(t, potluck(t, 0, "restore", backup, "--data", t.TempDir()), "Restored")
	says(t, potluck(t, 1, "restore", backup, "--data", master), "empty --data folder")
}

func TestAPINeedsTheTokenAndMetricsDoNot(t *testing.T) {
	Long(t)
	campus := New(t)
	client := campus.Client("client")
	get := func(address, path, token string) (int, string) {
		request, _ := http.NewRequest(http.MethodGet, "http://"+address+path, nil)
		request.Header.Set("Authorization", "Bearer "+token)
		response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
		Check(t, err)
		defer response.Body.Close()
		text, _ := io.ReadAll(response.Body)
		return response.StatusCode, string(text)
	}
	token, err := os.ReadFile(filepath.Join(client.Dir, "admin.token"))
	Check(t, err)
	for given, want := range map[string]int{"": http.StatusUnauthorized, "wrong": http.StatusUnauthorized, string(token): http.StatusOK} {
		status, _ := get(client.AdminAddress, "/api/v1/videos", given)
		Equal(t, "the status", status, want)
	}
	_, metrics := get(client.AdminAddress, "/metrics", "")
	says(t, metrics, `potluck_served_bytes_total{source="disk"} 0`, `{source="peer"} 0`, `{source="origin"} 0`, `{source="pass"} 0`, "potluck_uploaded_bytes_total 0")
	_, metrics = get(campus.Master.AdminAddress, "/metrics", "")
	says(t, metrics, `potluck_lookups_total{tier="master"} 0`, `potluck_lookups_total{tier="parent"} 0`)
}

func TestRevokingAnUnlistedIDAfterARestoreWarnsOfATypo(t *testing.T) {
	const id = "0123456789abcdef0123"
	lost, backup := New(t), filepath.Join(t.TempDir(), "campus.json")
	says(t, potluck(t, 1, "revoke", id, "--data", lost.Master.Dir), "there is no member")
	potluck(t, 0, "backup", backup, "--data", lost.Master.Dir)
	dir := t.TempDir()
	potluck(t, 0, "restore", backup, "--data", dir)
	New(t, func(c *configs.Master) { c.Data = dir })
	says(t, potluck(t, 0, "revoke", id, "--data", dir), "mistyped")
	says(t, potluck(t, 0, "members", "--data", dir), id+"  unknown  revoked")
	potluck(t, 0, "reinstate", id, "--data", dir)
	Equal(t, "still listed", strings.Contains(potluck(t, 0, "members", "--data", dir), id), false)
}
