package main

import (
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"unicode"

	textencoding "golang.org/x/text/encoding/unicode"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/ui/api"
	"github.com/potluck-cache/potluck/internal/web/accesslog"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func saved(t *testing.T, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	Check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestEveryConfigExampleLoads(t *testing.T) {
	files, _ := filepath.Glob(filepath.Join(Root(), "configs", "*.toml"))
	pages, _ := filepath.Glob(filepath.Join(Root(), "docs", "*.md"))
	ownFiles := len(files)
	for _, page := range append(pages, filepath.Join(Root(), "README.md")) {
		text, err := os.ReadFile(page)
		Check(t, err)
		for _, block := range regexp.MustCompile("(?s)```toml\r?\n(.*?)```").FindAllSubmatch(text, -1) {
			if strings.HasPrefix(string(block[1]), "title =") {
				continue // a profile
			}
			files = append(files, saved(t, "from "+strings.ToUpper(filepath.Base(page)), string(block[1])))
		}
	}
	if ownFiles == 0 || len(files) == ownFiles {
		t.Fatal("the examples were not found")
	}
	for _, file := range files {
		says(t, potluck(t, 0, "config", "check", file), "Valid for the")
	}
}

func TestConfigCheck(t *testing.T) {
	const clean = "max-size = \"512 MiB\"\nallow = [\"10.1.2.3/8\"]\nupstream-proxy = \"http://me:hunter2@proxy.test\"\n"
	report := potluck(t, 0, "config", "check", saved(t, "a.toml", clean))
	says(t, report, "client role", "537 MB", "10.0.0.0/8", "(set)")
	Equal(t, "the password is shown", strings.Contains(report, "hunter2"), false)
	notepad, _ := textencoding.UTF16(textencoding.LittleEndian, textencoding.UseBOM).NewEncoder().String(strings.ReplaceAll(clean, "\n", "\r\n"))
	Equal(t, "as Notepad saves it", potluck(t, 0, "config", "check", saved(t, "a.toml", notepad)), report)

	says(t, potluck(t, 0, "config", "check", saved(t, "a.toml", "no-parent = true")), "master role")
	says(t, potluck(t, 0, "config", "check", saved(t, "parent.toml", `listen = ":1"`)), "parent role")
	says(t, potluck(t, 1, "config", "check", saved(t, "a.toml", "no-parent = true"), "--role", "dns"), `no key "no-parent"`)
	says(t, potluck(t, 1, "config", "check", saved(t, "a.toml", "no-parent = true\n\nadvertize = 'a'")), `line 3: there is no key "advertize"; the nearest is "advertise"`)
	says(t, potluck(t, 1, "config", "check", saved(t, "a.toml", "max-size = 20")), "give a unit")
	says(t, potluck(t, 0, "config", "check", saved(t, "a.toml", "\u00a0max-size\u00a0=\u00a0'1GB'")), "1.0 GB")
	for text, want := range map[string]string{
		"no-parent = 'yes'": "true or false", "max-uploads = '3'": "whole number", "cache-host = 'a.test'": "in brackets", "```toml\n```": "Markdown", "listen = 8417": "in straight quotes",
	} {
		says(t, potluck(t, 1, "config", "check", saved(t, "a.toml", text)), "line 1", want)
	}
}

func TestEveryExampleInTheHelpParses(t *testing.T) {
	Long(t)
	for command, lines := range examples {
		var help strings.Builder
		parser := newParser(console{t.Context(), &help, io.Discard})
		parser.Exit = func(int) {}
		parser.Parse(append(strings.Fields(command), "--help"))
		for _, line := range lines {
			line, _, _ = strings.Cut(line, "\t")
			says(t, help.String(), "Examples:", "potluck "+line)
			line, _, _ = strings.Cut(line, " > ")
			if _, err := newParser(console{t.Context(), io.Discard, io.Discard}).Parse(strings.Fields(strings.ReplaceAll(line, "'", ""))); err != nil {
				t.Errorf("potluck %s: %v", line, err)
			}
		}
	}
}

func TestShellsCompleteCommandsFlagsAndChoices(t *testing.T) {
	binary := Build(t)
	drivers := map[string]string{
		"bash": `source "$SCRIPT"; read -ra COMP_WORDS <<<"$LINE"; COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _potluck; echo "${COMPREPLY[@]}"`,
		"zsh":  `compdef() {}; compadd() { echo ${(P)2} }; source $SCRIPT; words=(${=LINE}); CURRENT=$#words; _potluck`,
		"fish": `source $SCRIPT; complete -C $LINE`,
	}
	for shell, driver := range drivers {
		script := saved(t, "script", potluck(t, 0, "completion", shell))
		for line, want := range map[string]string{
			"potluck do": "doctor", "potluck --max-s": "--max-size", "potluck videos --data rm un": "unpin", "potluck invite --role ga": "gateway", "potluck completion f": "fish",
		} {
			command := exec.Command(Tool(t, shell), "-c", driver)
			command.Env = []string{"PATH=" + filepath.Dir(string(binary)) + ":" + os.Getenv("PATH"), "HOME=" + filepath.Dir(script), "SCRIPT=" + script, "LINE=" + line}
			got, _ := command.CombinedOutput()
			Equal(t, shell+" completes "+line, strings.TrimSpace(string(got)), want)
		}
	}
}

func TestPauseStopsKeepingAndSharing(t *testing.T) {
	campus := New(t)
	client, neighbour := campus.TrustOrigin(campus.Client("client")), campus.Client("neighbour")
	held, fresh := campus.Publish("held.mp4", 10_000), campus.Publish("fresh.mp4", 10_000)
	client.Download(held)
	campus.Announced(1)
	says(t, potluck(t, 2, "pause", "soon"), "15m")
	says(t, potluck(t, 1, "pause", "30d", "--data", client.Dir), "up to 7 days")
	says(t, potluck(t, 0, "pause", "1h", "--data", client.Dir), "Paused until")
	says(t, potluck(t, 0, "status", "--data", client.Dir), "potluck resume")
	Equal(t, "a new file, on a connection that was open", client.Download(fresh), Served{Pass: 10_000})
	Equal(t, "the next, in a tunnel", client.Get(held.URL).Header.Get("Cache-Status"), "")
	Equal(t, "plain HTTP", client.Get(strings.Replace(held.URL, "https", "http", 1)).Header.Get("Cache-Status"), "potluck; fwd=bypass; detail=paused")
	Equal(t, "the neighbour", neighbour.Download(held), Served{Origin: 10_000})
	potluck(t, 0, "pause", "0", "--data", client.Dir)
	client.Viewer.Transport.CloseIdleConnections()
	Equal(t, "afterwards", client.Download(held), Served{Disk: 10_000})
	Equal(t, "the page's link", potluck(t, 0, "page", "--data", client.Dir), client.PageLink()+"\n")
}

func TestTitlesStayTextInTerminalsAndFileNames(t *testing.T) {
	campus := Alone(t)
	client := campus.Client("client")
	titles := []string{"<script>alert(1)</script>", "../x", "CON", "NUL.mp4", "$(touch owned); `id`", "a\r\nb\t\x1b]0;c\a\u009b2J\u202e"}
	for i, title := range titles {
		video := campus.Upload("hostile"+strconv.Itoa(i), lab.Public, 1000)
		video.Title = title
		campus.YouTube.Add(video)
		client.Watch(video)
	}
	listed := potluck(t, 0, "videos", "--data", client.Dir)
	says(t, listed, titles[:5]...)
	Equal(t, "lines", strings.Count(listed, "\n"), len(titles)+1)
	printed := listed + potluck(t, 0, "explain", "--data", client.Dir, "https://youtu.be/hostile5") + potluck(t, 0, "videos", "--json", "--data", client.Dir)
	if strings.ContainsFunc(printed, func(r rune) bool { return r != '\n' && unicode.In(r, unicode.Cc, unicode.Bidi_Control) }) {
		t.Errorf("a control character was printed: %q", printed)
	}
	for _, video := range decoded[[]api.Video](t, potluck(t, 0, "videos", "--json", "--data", client.Dir)) {
		i, _ := strconv.Atoi(strings.TrimPrefix(video.ID, "hostile"))
		Equal(t, "the title in JSON", video.Title, titles[i])
		if dir, name := filepath.Split(video.Path); filepath.Clean(dir) != filepath.Join(client.Dir, "videos") || !regexp.MustCompile(`^\w[\w-]*-[0-9a-f]{16}$`).MatchString(name) {
			t.Errorf("%q is kept in %s", video.Title, video.Path)
		}
	}
}

func TestAccessLogIsOffUnlessAskedFor(t *testing.T) {
	Long(t)
	campus, path := Alone(t), filepath.Join(t.TempDir(), "access.log")
	file := campus.Publish("week1.mp4", 10_000)
	file.URL += "?sig=secret"
	campus.Client("quiet").Download(file)
	Equal(t, "the usual log names the file", strings.Contains(campus.Log(), "week1"), false)

	client := campus.Client("logging", func(c *configs.Client) { c.AccessLog = path })
	client.Download(file)
	Check(t, client.Stop())
	text, err := os.ReadFile(path)
	Check(t, err)
	var entry accesslog.Entry
	Check(t, json.Unmarshal(text, &entry))
	if entry.Path != "/week1.mp4" || entry.Status != 200 || entry.Bytes != 10_000 || !strings.Contains(entry.Cache, "fwd=") || strings.Contains(string(text), "secret") {
		t.Errorf("the line is %s", text)
	}
	says(t, potluck(t, 1, "run", "--data", t.TempDir(), "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0", "--access-log", filepath.Join(path, "below")), "access-log:")
}
