package crowds

import (
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/node"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestOriginFrontsAServerAndSteersOnlyWhatIsPublic(t *testing.T) {
	n := prepare(t)
	tv := n.video(4)
	var bodies atomic.Int32
	files := http.FileServer(http.Dir(n.root))
	behind := httptest.NewServer(http.StripPrefix("/site", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch credential := r.Header.Get("Cookie") + r.Header.Get("Authorization") + r.URL.RawQuery; {
		case r.URL.Path == "/members.ts" && strings.Contains(credential, "ticket"):
			io.WriteString(w, "for members")
		case r.URL.Path == "/members.ts":
			http.Error(w, "sign in", http.StatusForbidden)
		case r.URL.Path == "/cut.ts":
			w.Header().Set("Content-Length", "1000")
			io.WriteString(w, "the start")
		case r.Method == http.MethodPost:
			io.WriteString(w, "posted")
		default:
			if r.URL.Path == "/tv/low/2.ts" && r.Header.Get("If-Modified-Since") == "" {
				bodies.Add(1)
			}
			files.ServeHTTP(w, r)
		}
	})))
	t.Cleanup(behind.Close)
	n.volunteer()
	n.volunteer()
	n.publish(func(c *configs.Origin) { c.Root, c.Upstream = "", behind.URL+"/site/" })
	get(t, n.base+"/tv/master.m3u8")
	get(t, n.base+"/tv/high/index.m3u8")
	n.raise(swamped, isRestricted)

	var viewers sync.WaitGroup
	for range 20 {
		viewers.Go(func() {
			reply := get(t, n.base+"/tv/high/2.ts")
			Equal(t, "a segment", quality(tv, 2, reply), "low")
			Equal(t, "it came from a surrogate", server(reply) != n.base, true)
		})
	}
	viewers.Wait()
	Equal(t, "times that the server sent it", bodies.Load(), 1)

	for _, header := range []string{"Cookie", "Authorization"} {
		Equal(t, "with a ticket in "+header, string(peek(t, n.base+"/members.ts", header, "ticket=1").Bytes), "for members")
		Equal(t, "a segment not marked public, with "+header, peek(t, n.base+"/tv/high/2.ts", header, "ticket=1").StatusCode, http.StatusOK)
	}
	Equal(t, "with a signed URL", string(peek(t, n.base+"/members.ts?ticket=a;b").Bytes), "for members")
	Equal(t, "a stranger at the origin", get(t, n.base+"/members.ts").StatusCode, http.StatusForbidden)
	Equal(t, "a stranger at a surrogate", get(t, n.at(n.crowd().Surrogates[0])+"/members.ts").StatusCode, http.StatusForbidden)
	Equal(t, "a POST", string(send(t, staying, http.MethodPost, n.base+"/form").Bytes), "posted")
	if response, err := following.Get(n.base + "/cut.ts"); err == nil {
		defer response.Body.Close()
		if _, err := io.ReadAll(response.Body); err == nil {
			t.Error("a cut body looked whole")
		}
	}
}

func TestOriginServesNothingOutsideItsFolder(t *testing.T) {
	t.Parallel()
	outside := t.TempDir()
	root := filepath.Join(outside, "root")
	Check(t, os.MkdirAll(filepath.Join(root, ".git"), 0o755))
	for _, name := range []string{"secret", "root/.git/config", "root/public.txt"} {
		Check(t, os.WriteFile(filepath.Join(outside, name), []byte(name), 0o644))
	}
	Check(t, os.Symlink(filepath.Join(outside, "secret"), filepath.Join(root, "link")))
	base := "http://" + startAlone(t, func(c *configs.Origin) { c.Root = root }).Address
	Equal(t, "a public file", string(get(t, base+"/public.txt").Bytes), "root/public.txt")
	for _, path := range []string{"/../secret", "/%2e%2e/secret", "/..%5csecret", "/link", "/.git/config", "/", "/public.txt%00"} {
		Equal(t, "the status of "+path, get(t, base+path).StatusCode, http.StatusNotFound)
	}
	Equal(t, "the status of a PUT", send(t, staying, http.MethodPut, base+"/public.txt").StatusCode, http.StatusMethodNotAllowed)
}

func TestWrongSettingsNameTheirFix(t *testing.T) {
	t.Parallel()
	root := t.TempDir()
	dns := func(c *configs.Origin) {
		c.Steer = []string{"dns"}
		c.DNSName = "live.test=127.0.0.1"
		c.DNSAPI = "http://127.0.0.1:1"
		c.DNSTokenFile = filepath.Join(root, "missing")
	}
	for fix, change := range map[string]func(*configs.Origin){
		"give a folder with --root":  func(c *configs.Origin) { c.Root = "" },
		"needs one source":           func(c *configs.Origin) { c.Upstream = "http://a.test" },
		"write it as http://":        func(c *configs.Origin) { c.Root, c.Upstream = "", "a.test/live" },
		"make it, or name another":   func(c *configs.Origin) { c.Root = filepath.Join(root, "missing") },
		"whose keys would be served": func(c *configs.Origin) { c.Data = filepath.Join(root, "data") },
		"give a rate with its unit":  func(c *configs.Origin) { c.Capacity = 100 },
		"choose from redirect":       func(c *configs.Origin) { c.Steer = []string{"cookie"} },
		"add --steer dns":            func(c *configs.Origin) { c.DNSName = "live.test=127.0.0.1" },
		"write it like live.example": func(c *configs.Origin) { dns(c); c.DNSName = "live.test" },
		"that DNS does not steer":    func(c *configs.Origin) { dns(c); c.PublicURL = "http://live.test" },
		"copy admin.token":           dns,
		"give both, or neither":      func(c *configs.Origin) { c.TLSCert = "cert.pem" },
		"upgrade Potluck, or delete": func(c *configs.Origin) {
			os.WriteFile(filepath.Join(c.Data, "crowd.json"), []byte(`{"format":99}`), 0o600)
		},
		"fan-out: it must be from 1 ": func(c *configs.Origin) { c.FanOut = 0 },
	} {
		origin, err := node.StartOrigin(aloneConfig(t, func(c *configs.Origin) {
			c.Root = root
			change(c)
		}), node.Env{Log: slog.New(slog.DiscardHandler)})
		if err == nil {
			origin.Stop()
		}
		if err == nil || !strings.Contains(err.Error(), fix) {
			t.Errorf("got %v, want an error that says %q", err, fix)
		}
	}
}

func TestDocumentedSettingsAreValid(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(Root(), "docs", "flash-crowds.md"))
	Check(t, err)
	example := func(name string) string {
		_, rest, found := strings.Cut(string(page), "```toml\n# "+name+"\n")
		text, _, _ := strings.Cut(rest, "```")
		Equal(t, name+" is on the page", found, true)
		path := filepath.Join(t.TempDir(), name)
		Check(t, os.WriteFile(path, []byte(text), 0o644))
		return path
	}
	origin, surrogate := configs.Default[configs.Origin](), configs.Default[configs.Surrogate]()
	Check(t, errors.Join(configs.Load(example("origin.toml"), &origin), configs.Load(example("surrogate.toml"), &surrogate)))
	Check(t, errors.Join(origin.Check(), surrogate.Check()))
	Equal(t, "the ways to steer", strings.Join(origin.Steer, " "), "dns redirect")
}
