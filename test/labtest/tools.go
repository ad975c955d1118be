package labtest

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
)

// browserTimeout bounds a browser's life. A benchmark may play a video in real time.
func browserTimeout(t testing.TB) time.Duration {
	if _, benchmark := t.(*testing.B); benchmark {
		return 15 * time.Minute
	}
	return 2 * time.Minute
}

// Tool returns the path of the first of the named programs that is installed.
func Tool(t testing.TB, names ...string) string {
	t.Helper()
	Long(t)
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Missing(t, names[0])
	return ""
}

// NodeModule returns the folder of an npm package that the tests use.
func NodeModule(t testing.TB, name string) string {
	t.Helper()
	Long(t)
	dir := filepath.Join(Root(), "node_modules", name)
	if _, err := os.Stat(dir); err != nil {
		Missing(t, "the npm package "+name)
	}
	return dir
}

// Run runs a program to its end and returns what it printed.
func Run(t testing.TB, name string, args ...string) string {
	t.Helper()
	output, err := exec.CommandContext(t.Context(), Tool(t, name), args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", name, err, output)
	}
	return string(output)
}

// FFmpeg runs ffmpeg, and fails the test if it reports any error.
func FFmpeg(t testing.TB, args ...string) {
	t.Helper()
	if complaints := Run(t, "ffmpeg", append([]string{"-nostdin", "-v", "error", "-y"}, args...)...); complaints != "" {
		t.Fatalf("ffmpeg complained:\n%s", complaints)
	}
}

// Browser is a headless Chromium with one tab.
type Browser struct {
	Ctx context.Context
	t   testing.TB
}

// NewBrowser starts Chromium as a user would have it: with the PAC file of the
// proxy at address, and the CA from its data folder in the certificate store.
func NewBrowser(t testing.TB, address, dir string) *Browser {
	t.Helper()
	return StartBrowser(t, filepath.Join(dir, "ca.pem"),
		chromedp.Flag("proxy-pac-url", "http://"+address+"/proxy.pac"),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
}

// StartBrowser starts Chromium in a new home folder that trusts caFile.
func StartBrowser(t testing.TB, caFile string, extra ...chromedp.ExecAllocatorOption) *Browser {
	t.Helper()
	chromium := Tool(t, "chromium", "chromium-browser", "google-chrome")
	// Not t.TempDir: Chromium's helpers may still write here for a moment after it exits.
	home, err := os.MkdirTemp("", "potluck-browser-")
	Check(t, err)
	t.Cleanup(func() { os.RemoveAll(home) })
	store := filepath.Join(home, ".pki", "nssdb")
	Check(t, os.MkdirAll(store, 0o700))
	Run(t, "certutil", "-N", "--empty-password", "-d", "sql:"+store)
	Run(t, "certutil", "-A", "-d", "sql:"+store, "-n", "Potluck", "-t", "C,,", "-i", caFile)

	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(chromium), chromedp.Env("HOME="+home), chromedp.UserDataDir(filepath.Join(home, "profile")), chromedp.DisableGPU,
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("autoplay-policy", "no-user-gesture-required"))
	limited, stopClock := context.WithTimeout(context.Background(), browserTimeout(t))
	allocator, stopBrowser := chromedp.NewExecAllocator(limited, append(options, extra...)...)
	ctx, closeTab := chromedp.NewContext(allocator)
	t.Cleanup(func() {
		closeTab()
		stopBrowser()
		stopClock()
	})
	return &Browser{Ctx: ctx, t: t}
}

// Open loads a page.
func (b *Browser) Open(url string) {
	b.t.Helper()
	Check(b.t, chromedp.Do(b.Ctx, chromedp.Navigate(url)))
}

// Eval returns the value of a script, waiting for it if it is a promise.
func Eval[T any](b *Browser, script string) T {
	b.t.Helper()
	value, err := chromedp.Run(b.Ctx, chromedp.Evaluate[T](script, func(p *runtime.EvaluateParams) { p.AwaitPromise = new(true) }))
	Check(b.t, err)
	return value
}

// FreeAddress returns a loopback address for a program that cannot choose a port itself. The port is
// below those that systems hand out, so that another test's socket is not given it in the meantime.
func FreeAddress(t testing.TB) string {
	t.Helper()
	const lowest, highest = 12000, 32000
	for range 100 {
		if listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", lowest+rand.IntN(highest-lowest))); err == nil {
			defer listener.Close()
			return listener.Addr().String()
		}
	}
	t.Fatal("no loopback port is free")
	return ""
}
