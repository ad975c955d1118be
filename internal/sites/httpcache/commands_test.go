package httpcache_test

import (
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/preload"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func wantIn(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%s", part, text)
		}
	}
}

func TestCommandsFetchPinExplainAndSetRules(t *testing.T) {
	t.Parallel()
	binary, site := Build(t), newSite(New(t))
	master, client := site.lecture(2), site.Client("teacher")

	file := filepath.Join(t.TempDir(), "rules.toml")
	Check(t, os.WriteFile(file, []byte("\uFEFF[[rule]]\r\nhost = \"lectures.test\"\r\ntoken_query = [\"sig\"]\r\nlifetime = \"1h\"\r\n"+
		"[[rule]]\r\nprofile = 'zoom'\r\nshare = 'Authorized'\r\nignore_vary = ['Referer']\r\n"), 0o600))
	binary.Output(t, "rules", "set", file, "--data", site.Master.Dir)
	wantIn(t, binary.Output(t, "rules", "--data", site.Master.Dir), "lectures.test", "sig", "1h", "ssrweb.zoom.us", "authorised", "Referer")
	wantIn(t, binary.Output(t, "rules", "profiles"), "cfvod.kaltura.com", "yours, such as moodle.example.edu")
	explain := func() string {
		return binary.Output(t, "explain", siteURL+"/talk/low1.ts?sig=SECRET", "--data", client.Dir)
	}
	Eventually(t, "the client to hear of the rule", func() bool { return strings.Contains(explain(), `"sig" is a token`) })
	Equal(t, "videos after explaining", len(client.Store.Videos()), 0)

	var done preload.Progress
	Check(t, json.Unmarshal([]byte(binary.Output(t, "fetch", master, "--quality", "360p", "--rate", "1Gbit", "--pin", "--json", "--data", client.Dir)), &done))
	Equal(t, "fetched, and pinned", fmt.Sprint(done.FromOrigin, client.Store.Videos()[0].Pinned), fmt.Sprint(4*segmentSize, true))
	wantIn(t, explain(), "a segment of talk/master.m3u8", "stored, gated", done.Video)
	Equal(t, "the token is shown", strings.Contains(explain(), "SECRET"), false)

	binary.Output(t, "videos", "unpin", done.Video, "--data", client.Dir)
	Equal(t, "pinned", client.Store.Videos()[0].Pinned, false)
	binary.Output(t, "rules", "clear", "--data", site.Master.Dir)
	Eventually(t, "the client to drop the rule", func() bool { return strings.Contains(explain(), "none for this host") })
}

func TestExplainSaysHowAManifestReads(t *testing.T) {
	t.Parallel()
	site := newSite(Alone(t))
	site.text("/live.m3u8", playlist("s", 0, 1))
	site.text("/broken.m3u8", "#EXTM3U\n#EXT-X-BYTERANGE:?")
	client := site.Client("viewer")
	for path, want := range map[string]string{"/live.m3u8": "HLS, live, reused for 1s at most", "/broken.m3u8": "cannot be read (line 2", "/gone.mp4": "answers 404"} {
		wantIn(t, fmt.Sprint(client.Cache.Explain(t.Context(), &url.URL{Scheme: "https", Host: lab.SiteHost, Path: path})), want)
	}
}

func TestCampusRuleNeverInterceptsANewHostWithoutConsentAndANewCA(t *testing.T) {
	Long(t)
	t.Parallel()
	site := newSite(New(t, func(m *configs.Master) {
		m.Rules = configs.HostRules{{Host: lab.SiteHost, Mirrors: []string{"mirror.test"}}}
	}))
	site.handle("/", serveSegment)
	client, onMirror := site.Client("laptop"), segment("https://mirror.test/1.ts")
	notices := func() string { return strings.Join(client.Status(t.Context()).Notices, "\n") }
	wantTunnelled := func() {
		t.Helper()
		client.Viewer.Transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(site.Origin.CA)
		Equal(t, "the mirror over TLS", client.Download(onMirror), Served{})
	}
	restart := func(newCA bool) {
		Check(t, client.Stop())
		client = site.Client("laptop", func(c *configs.Client) { c.CacheHost, c.NewCA = append(c.CacheHost, "mirror.test"), newCA })
	}

	Eventually(t, "a notice that asks for consent", func() bool { return strings.Contains(notices(), "potluck sites accept") })
	wantTunnelled()
	Equal(t, "the mirror in the clear", client.Download(segment("http://mirror.test/1.ts")), Served{Pass: segmentSize})
	client.Download(segment(siteURL + "/1.ts"))

	restart(false)
	wantIn(t, notices(), "--new-ca")
	wantTunnelled()

	restart(true)
	Equal(t, "notices", notices(), "")
	Equal(t, "the mirror, by the campus's rule", client.Download(onMirror), Served{Disk: segmentSize})
}

func TestRuleExamplesInTheDocsLoad(t *testing.T) {
	text, err := os.ReadFile(filepath.Join(Root(), "docs", "rules.md"))
	Check(t, err)
	_, example, _ := strings.Cut(string(text), "```toml\n")
	example, _, _ = strings.Cut(example, "```")
	file := filepath.Join(t.TempDir(), "rules.toml")
	Check(t, os.WriteFile(file, []byte(example), 0o600))

	rules, err := configs.LoadRules(file)

	Check(t, err)
	Equal(t, "the lifetime", time.Duration(rules[0].Lifetime), 12*time.Hour)
	Check(t, configs.Load(file, new(configs.Client)))
	Check(t, configs.Load(file, new(configs.Master)))
}

func TestWrongRuleIsRefusedWithItsFix(t *testing.T) {
	for want, rule := range map[string]configs.HostRule{
		"add a line such as host":   {},
		"no scheme, port or path":   {Host: "a.test", Mirrors: []string{"https://b.test/"}},
		"write each name alone":     {Host: "a.test", TokenQuery: []string{"token,sig"}},
		"from its first / up to":    {Host: "a.test", TokenPath: []string{"/v/tokenA"}},
		"and * as whole parts, as":  {Host: "a.test", TokenPath: []string{"/v/t={token}"}},
		`write "authorised" or`:     {Host: "a.test", Share: "always"},
		"use RE2 syntax":            {Host: "a.test", TokenPattern: []string{`(?<=_w)\d+`}},
		"write it in single quotes": {Host: "a.test", TokenPattern: []string{"\bsid"}},
		"matches empty text":        {Host: "a.test", TokenPattern: []string{`\d*`}},
		"256 are allowed":           {Host: "a.test", TokenPattern: []string{strings.Repeat("a", 257)}},
		"17 patterns and 16":        {Host: "a.test", TokenPattern: make([]string, 17)},
		"not a header's name":       {Host: "a.test", IgnoreVary: []string{"User-Agent, Referer"}},
		`"*" is not a header`:       {Host: "a.test", IgnoreVary: []string{"*"}},
		"which differs between":     {Profile: "panopto"},
		`the nearest is "moodle"`:   {Host: "a.test", Profile: "modle"},
	} {
		wantIn(t, fmt.Sprint(configs.HostRules{rule}.Check()), "rule 1", want)
	}
}
