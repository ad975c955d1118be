package httpcache_test

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/preload"
	. "github.com/potluck-cache/potluck/test/labtest"
)

const clipSeconds = 4

// packagings are ffmpeg's options for each kind of stream. DIR stands for its folder.
var packagings = []struct{ manifest, options string }{
	{"ts/a.m3u8", "-hls_time 1 -hls_playlist_type vod DIR/a.m3u8"},
	{"fmp4/a.m3u8", "-hls_time 1 -hls_playlist_type vod -hls_segment_type fmp4 DIR/a.m3u8"},
	{"ranges/a.m3u8", "-hls_time 1 -hls_playlist_type vod -hls_flags single_file DIR/a.m3u8"},
	{"aes/a.m3u8", "-hls_time 1 -hls_playlist_type vod -hls_key_info_file DIR/keyinfo DIR/a.m3u8"},
	{"audio/a.m3u8", "-hls_time 1 -hls_playlist_type vod -master_pl_name a.m3u8 -var_stream_map v:0,agroup:s\ta:0,agroup:s,default:yes DIR/v%v.m3u8"},
	{"template/a.mpd", "-seg_duration 1 -use_timeline 0 DIR/a.mpd"},
	{"timeline/a.mpd", "-seg_duration 1 -use_timeline 1 DIR/a.mpd"},
	{"list/a.mpd", "-seg_duration 1 -use_template 0 -use_timeline 0 DIR/a.mpd"},
	{"base/a.mpd", "-seg_duration 1 -single_file 1 DIR/a.mpd"},
}

// publishStreams serves each packaging of one clip as a plain web server would, and a page with both players.
func publishStreams(t *testing.T, site *site) {
	root := t.TempDir()
	clip := filepath.Join(root, "clip.mp4")
	FFmpeg(t, "-f", "lavfi", "-i", fmt.Sprint("testsrc2=size=320x180:rate=10:duration=", clipSeconds), "-f", "lavfi", "-i", fmt.Sprint("sine=duration=", clipSeconds),
		"-c:v", "libx264", "-preset", "ultrafast", "-g", "10", "-pix_fmt", "yuv420p", "-c:a", "aac", clip)
	for _, p := range packagings {
		dir := filepath.Join(root, filepath.Dir(p.manifest))
		Check(t, os.Mkdir(dir, 0o700))
		Check(t, os.WriteFile(filepath.Join(dir, "secret"), []byte("sixteen bytes!!!"), 0o600))
		Check(t, os.WriteFile(filepath.Join(dir, "keyinfo"), []byte("secret\n"+filepath.Join(dir, "secret")), 0o600))
		args := []string{"-i", clip, "-map", "0", "-c", "copy"}
		for option := range strings.SplitSeq(p.options, " ") {
			args = append(args, strings.NewReplacer("DIR", dir, "\t", " ").Replace(option))
		}
		FFmpeg(t, args...)
	}
	site.handle("/", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Etag", `"v1"`)
		http.ServeFile(w, r, filepath.Join(root, r.URL.Path))
	})
	for name, file := range map[string]string{
		"/hls.js": filepath.Join(NodeModule(t, "hls.js"), "dist/hls.min.js"), "/player.js": "testdata/player.js",
		"/dash.js": filepath.Join(NodeModule(t, "dashjs"), "dist/modern/umd/dash.all.min.js"),
	} {
		site.handle(name, func(w http.ResponseWriter, r *http.Request) { http.ServeFile(w, r, file) })
	}
	site.handle("/page.html", func(w http.ResponseWriter, _ *http.Request) {
		io.WriteString(w, `<!doctype html><script src="hls.js"></script><script src="dash.js"></script><script src="player.js"></script><body>`)
	})
}

// playThroughTwoClients plays each stream through one client and then another, and checks what the second cost.
func playThroughTwoClients(t *testing.T, player func(*site, *Client) (play func(manifest string))) {
	site := newSite(New(t))
	publishStreams(t, site)
	first, second := site.Gateway("first", noSpares), site.Client("second")
	playFirst, playSecond := player(site, first), player(site, second)
	for i, p := range packagings {
		playFirst(p.manifest)
		site.Announced(2*i + 1)
		stored, between := first.Store.Videos()[0].Bytes, site.mediaSent()
		asked := len(site.asked("bytes="))
		playSecond(p.manifest)
		site.Announced(2*i + 2)

		cost, samples := site.mediaSent()-between, int64(len(site.asked("bytes="))-asked)
		if t.Logf("%s: %d bytes of segments; the second viewer cost the origin %d", p.manifest, stored, cost); cost > samples*fetch.SampleSize || cost*10 >= stored {
			t.Errorf("%s: that is more than a sample for each of %d requests, or not under 10%%", p.manifest, samples)
		}
		Equal(t, "videos after "+p.manifest, [2]int{len(first.Store.Videos()), len(second.Store.Videos())}, [2]int{i + 1, i + 1})
	}
	Equal(t, "viewers who asked the origin for the key", len(site.asked("/aes/secret")) >= 2, true)
}

func TestHlsJsAndDashJsPlayThroughTwoClients(t *testing.T) {
	t.Parallel()
	playThroughTwoClients(t, func(_ *site, client *Client) func(string) {
		browser := NewBrowser(t, client.Address, client.Dir)
		browser.Open("https://" + lab.SiteHost + "/page.html")
		return func(manifest string) {
			played := Eval[struct {
				Seconds float64 `json:"seconds"`
				Frames  int     `json:"frames"`
			}](browser, fmt.Sprintf("playToEnd(%q)", manifest))
			if played.Seconds < clipSeconds-0.5 || played.Frames == 0 {
				t.Errorf("%s: played %+v", manifest, played)
			}
		}
	})
}

func TestLibraryPlaysEachKindOfStreamWithSound(t *testing.T) {
	t.Parallel()
	site := newSite(New(t))
	publishStreams(t, site)
	client := site.Client("me")
	browser := NewBrowser(t, client.Address, client.Dir)
	browser.Open(client.PageLink())
	Eventually(t, "the page to keep its token", func() bool { return Eval[bool](browser, `"token" in localStorage`) })
	for _, p := range packagings {
		target, _ := url.Parse("https://" + lab.SiteHost + "/" + p.manifest)
		stored, err := preload.Run(t.Context(), client.Cache, preload.Request{URL: target}, func(preload.Progress) {})
		Check(t, err)
		sent := site.Origin.Requests()
		browser.Open("http://" + client.AdminAddress + "/play?v=" + stored.Video)
		want := "played to the end, with picture and sound, also after a seek"
		if strings.HasPrefix(p.manifest, "aes/") {
			want = "no player" // its key is never stored
		}
		Equal(t, p.manifest, Eval[string](browser, fmt.Sprintf(watchInLibrary, clipSeconds)), want)
		Equal(t, "requests to the origin", site.Origin.Requests()-sent, 0)
	}
}

const watchInLibrary = `(async (seconds) => {
	const until = async (met) => { for (let i = 0; i < 1500 && !met(); i++) await new Promise((go) => setTimeout(go, 20)); };
	await until(() => document.querySelector("main h1"));
	const video = document.querySelector("video"), trouble = document.querySelector("#trouble");
	if (!video) return "no player";
	video.playbackRate = 4;
	await until(() => video.ended || !trouble.hidden);
	video.currentTime = seconds - 1.5;
	video.play();
	await until(() => video.ended && !video.seeking || !trouble.hidden);
	const whole = video.ended && video.played.start(0) < 0.5 && Math.abs(video.currentTime - seconds) < 0.5;
	if (whole && video.videoHeight == 180 && video.webkitAudioDecodedByteCount > 0) return "played to the end, with picture and sound, also after a seek";
	return "at " + video.currentTime + " of " + video.duration + ": " + trouble.innerText + video.error?.message;
})(%d)`

func TestFFmpegPlaysThroughTwoClients(t *testing.T) {
	t.Parallel()
	frames := func(proxy, manifest string) string {
		sums := filepath.Join(t.TempDir(), "sums")
		Run(t, "ffmpeg", "-nostdin", "-v", "error", "-http_proxy", "http://"+proxy, "-i", "http://"+lab.SiteHost+"/"+manifest, "-map", "0", "-f", "framecrc", sums)
		text, err := os.ReadFile(sums)
		Check(t, err)
		return string(text)
	}
	direct := map[string]string{}
	playThroughTwoClients(t, func(site *site, client *Client) func(string) {
		return func(manifest string) {
			if direct[manifest] == "" {
				direct[manifest] = frames(site.Origin.PlainAddress, manifest)
			}
			got := frames(client.Address, manifest)
			Equal(t, manifest+" decodes as it does with no cache", got == direct[manifest] && strings.Count(got, "\n") > 10*clipSeconds, true)
		}
	})
}
