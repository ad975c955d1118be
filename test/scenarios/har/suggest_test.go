package har

import (
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/web/hostmatch"
	. "github.com/potluck-cache/potluck/test/labtest"
	"github.com/potluck-cache/potluck/test/platforms"
)

func TestMain(m *testing.M) { RunLong(m) }

// disguise has pairs of a platform's own text and what stands for it, so that no profile knows a recording.
type disguise struct {
	names  []string
	people int
}

var disguises = map[string]disguise{
	"canvas":      {[]string{"inscloudgate.net", "files.example"}, 1},
	"moodle-app":  {[]string{"tokenpluginfile", "tokenfile"}, 1},
	"echo360":     {[]string{"echo360.org", "capture.example"}, 2},
	"zoom":        {[]string{"zoom.us", "meetings.example", "/replay02/", "/recordings/"}, 2},
	"vimeo":       {[]string{"vimeocdn.com", "clips.example", "/v2/", "/v9/"}, 2},
	"archive.org": {[]string{"archive.org", "library.example"}, 2},
}

// recordFunc returns the HAR of one viewer.
type recordFunc func(t *testing.T, site *platforms.Site, viewer int, sanitised bool) string

func TestChromiumsRecordingOfEachPlatformGivesARuleThatSharesIt(t *testing.T) {
	testEveryPlatform(t, Build(t), startChromium(t).record)
}

func TestFirefoxsRecordingGivesARuleThatSharesIt(t *testing.T) {
	saved, err := os.ReadFile(firefoxFixture)
	Check(t, err)
	potluck := Build(t)
	suggestion := suggest(t, potluck, string(saved))
	Contains(t, "the suggestion", suggestion, "CloudFront-Policy")
	wantShared(t, potluck, platforms.Named("echo360"), suggestion)
}

// firefoxFixture is what Firefox saved of the mock Echo360. firefox_test.go makes it.
const firefoxFixture = "testdata/firefox.har"

func testEveryPlatform(t *testing.T, potluck Binary, record recordFunc) {
	for _, platform := range platforms.All() {
		t.Run(platform.Name, func(t *testing.T) {
			site := platforms.Start(t, platform)
			recordings := []string{record(t, site, 1, true)}
			d, disguised := disguises[platform.Name]
			if d.people == 2 {
				recordings = append(recordings, record(t, site, 2, false))
			}
			t.Parallel() // only now, since there is one browser

			suggestion := suggest(t, potluck, recordings[0])
			rules := load(t, suggestion)
			wantLikeTheOperators(t, platform, rules)
			// A slow run leaves hosts that are only listed to test/scenarios/platforms, which measures just that.
			if !RaceDetector() || len(platform.Rules) > 0 || slices.ContainsFunc(rules, doesMoreThanList) {
				wantShared(t, potluck, platform, suggestion)
			}

			if !disguised {
				return
			}
			for i := range recordings {
				recordings[i] = strings.NewReplacer(d.names...).Replace(recordings[i])
			}
			suggestion = suggest(t, potluck, recordings...)
			Equal(t, "the profile of a platform in disguise", load(t, suggestion)[0].Profile, "")
			back := slices.Clone(d.names)
			slices.Reverse(back)
			wantShared(t, potluck, platform, strings.NewReplacer(back...).Replace(suggestion))
		})
	}
}

func doesMoreThanList(rule configs.HostRule) bool {
	return !reflect.DeepEqual(rule, configs.HostRule{Host: rule.Host})
}

// suggest runs the command, and checks that neither of its forms has a secret.
func suggest(t *testing.T, potluck Binary, recordings ...string) string {
	t.Helper()
	args := []string{"rules", "suggest"}
	for _, text := range recordings {
		args = append(args, save(t, text))
	}
	suggestion := potluck.Output(t, args...)
	t.Log("\n" + suggestion)
	printed := strings.ToLower(suggestion + potluck.Output(t, append(args, "--json")...))
	for _, text := range recordings {
		for _, secret := range secretsIn(t, text) {
			for end := shortestSecret; end <= len(secret); end++ {
				if part := strings.ToLower(secret[end-shortestSecret : end]); strings.Contains(printed, part) {
					t.Fatalf("%q of %q was printed", part, secret)
				}
			}
		}
	}
	return suggestion
}

const shortestSecret = 8

var longWord = regexp.MustCompile(fmt.Sprintf(`[0-9A-Za-z]{%d,}`, shortestSecret))

// secretsIn returns every made-up word that a mock put in a path, a query, a cookie or a key, ids included.
func secretsIn(t *testing.T, recording string) []string {
	type message struct {
		URL     string
		Headers []struct{ Name, Value string }
	}
	var file struct {
		Log struct {
			Entries []struct{ Request, Response message }
		}
	}
	Check(t, json.Unmarshal([]byte(recording), &file))
	var issued []string
	for _, entry := range file.Log.Entries {
		target, err := url.Parse(entry.Request.URL)
		Check(t, err)
		issued = append(issued, target.RequestURI())
		for _, field := range slices.Concat(entry.Request.Headers, entry.Response.Headers) {
			if slices.Contains([]string{"cookie", "set-cookie", "authorization", "x-api-key"}, strings.ToLower(field.Name)) {
				issued = append(issued, field.Value)
			}
		}
	}
	isName := func(word string) bool { return len(word) < 16 && !strings.ContainsAny(word, "0123456789") }
	return slices.DeleteFunc(longWord.FindAllString(strings.Join(issued, " "), -1), isName)
}

func save(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "file")
	Check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// load reads a suggestion as `potluck rules set` does.
func load(t *testing.T, suggestion string) configs.HostRules {
	t.Helper()
	rules, err := configs.LoadRules(save(t, suggestion))
	Check(t, err)
	return rules
}

// wantLikeTheOperators checks that rules list no host, and allow no sharing, that the platform does not need.
func wantLikeTheOperators(t *testing.T, platform platforms.Platform, rules configs.HostRules) {
	t.Helper()
	got, _ := hostmatch.ParseSet(rules.Hosts())
	want, _ := hostmatch.ParseSet(platform.Hosts)
	Equal(t, "the hosts", fmt.Sprint(slices.Sorted(slices.Values(got))), fmt.Sprint(slices.Sorted(slices.Values(want))))
	shares := func(r configs.HostRule) bool { return r.Share != "" }
	Equal(t, "share", slices.ContainsFunc(rules, shares), slices.ContainsFunc(platform.Rules, shares))
}

// wantShared has two clients with only the suggestion play a new run of the mock, whose tokens no recording has.
func wantShared(t *testing.T, potluck Binary, platform platforms.Platform, suggestion string) {
	t.Helper()
	site := platforms.Start(t, platform)
	campus := New(t)
	invite, err := campus.Master.Coordinator.Invite(t.Context(), coordinator.InviteTerms{Role: coordinator.RoleClient})
	Check(t, err)
	flags := []string{
		"--config", save(t, suggestion), "--join", invite, "--listen", "127.0.0.1:0", "--peer-listen", "127.0.0.1:0",
		"--upstream-ca", site.CAFile,
		"--peer-patience", "2s", // the master and the mock may be slowed by the race detector
	}
	for _, rule := range site.Origin.ConnectTo() {
		flags = append(flags, "--connect-to="+rule)
	}
	start := func() *lab.Viewer {
		client := potluck.Start(t, "run", t.TempDir(), flags...)
		return NewViewer(t, client.Status.Listen, client.Status.Data)
	}
	first, second := start(), start()
	Check(t, site.Play(t.Context(), 1, first))
	if err := campus.AwaitAnnounced(1); err != nil {
		t.Fatal("the first viewer shares nothing:", err)
	}
	before := settled(site)
	Check(t, site.Play(t.Context(), 2, second))
	if share := 100 * float64(settled(site)-before) / float64(site.Size()); share >= 5 {
		t.Errorf("the second viewer cost the origin %.1f%%", share)
	}
}

// settled returns what a mock has sent, once background work such as audits has stopped adding to it.
func settled(site *platforms.Site) int64 {
	for {
		before := site.Sent()
		time.Sleep(100 * time.Millisecond)
		if site.Sent() == before {
			return before
		}
	}
}
