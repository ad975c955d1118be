package network

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// laptop reaches the internet from an address that changes. The test reaches it at one that does not.
type laptop struct {
	*host
	*Process
	wifi int
}

func (l *lan) laptop(internet *internet, flags ...string) *laptop {
	p := &laptop{host: l.host("laptop", realDNS, "10.7.1.1")}
	p.run("ip", "route", "add", "unreachable", "203.0.113.0/24", "metric", "100")
	p.join()
	p.restart(internet, flags...)
	return p
}

func (p *laptop) restart(internet *internet, flags ...string) {
	if p.Process != nil {
		p.Terminate()
	}
	p.Process = p.start("run", append(flags, "--listen", p.proxy(), "--allow", "10.7.0.0/16", "--intercept", "10.7.0.0/16",
		"--cache-host", lab.SiteHost, "--upstream-ca", internet.OriginCAFile())...)
}

func (p *laptop) proxy() string { return p.address + ":8417" }

func (p *laptop) join() {
	p.wifi++
	shell(p.t, "ip -n laptop address add 10.7.2.%d/32 dev eth0; ip -n laptop route add 203.0.113.0/24 dev eth0 src 10.7.2.%[1]d", p.wifi)
}

// roam leaves the laptop with no route for a moment, and returns when it has its new address.
func (p *laptop) roam() time.Time {
	shell(p.t, "ip -n laptop address delete 10.7.2.%d/32 dev eth0; sleep 0.3", p.wifi)
	joining := time.Now()
	p.join()
	return joining
}

// longestWait notes how long any read had to wait after a moment.
type longestWait struct {
	io.Reader
	since time.Time
	most  time.Duration
}

func (w *longestWait) Read(p []byte) (int, error) {
	n, err := w.Reader.Read(p)
	w.most, w.since = max(w.most, time.Since(w.since)), time.Now()
	return n, err
}

// With -v this prints how soon each kind of request went on. Without Potluck's help they fail, or hang for minutes.
func TestVideoGoesOnAfterAChangeOfAddress(t *testing.T) {
	onLAN(t, func(l *lan) {
		internet := l.internet()
		laptop := l.laptop(internet)
		viewer := NewViewer(t, laptop.proxy(), laptop.data("run"))
		for _, scheme := range []string{"https", "http"} {
			publish := func(name string, size int64) File {
				file := internet.Publish(scheme+"/"+name, size)
				file.URL = strings.Replace(file.URL, "https", scheme, 1)
				return file
			}
			first, second, long := publish("1.ts", 9000), publish("2.ts", 9000), publish("long.mp4", 3<<20)
			Check(t, viewer.Download(t.Context(), first.URL, first.Content))
			joined := laptop.roam()
			Check(t, viewer.Download(t.Context(), second.URL, second.Content))
			t.Logf("%s, between segments: %s", scheme, time.Since(joined))

			internet.Origin.SetUplink(1 << 20)
			response, err := viewer.Do(t.Context(), http.MethodGet, long.URL, nil)
			Check(t, err)
			body := &longestWait{Reader: response.Body, since: laptop.roam()}
			Check(t, lab.Compare(body, long.Content))
			t.Logf("%s, within a file: %s", scheme, body.most)
			internet.Origin.SetUplink(1 << 30)
		}

		video := lab.Video{ID: "roaming", Tracks: []lab.Track{Fragments(720, 20, 5000), Fragments(0, 20, 1000)}}
		internet.YouTube.Add(video)
		player, err := viewer.Open(t.Context(), video)
		Check(t, err)
		_, err = player.Step(t.Context())
		Check(t, err)
		joined := laptop.roam()
		_, err = player.Step(t.Context())
		Check(t, err)
		t.Logf("YouTube's SABR: %s", time.Since(joined))
	})
}

func TestChromiumPlaysOnAfterAChangeOfAddress(t *testing.T) {
	onLAN(t, func(l *lan) {
		const seconds = 30
		internet, track := l.internet(), Encode(t, "mp4", 180, seconds)
		internet.Origin.Mux.Handle("/talk.mp4", lab.File(track.Content, "v1"))
		internet.Origin.Mux.HandleFunc("/talk", func(w http.ResponseWriter, _ *http.Request) {
			fmt.Fprint(w, `<html><video muted src="talk.mp4"></video>`)
		})
		internet.Origin.SetUplink(int(track.Content.Size() / 8))
		laptop := l.laptop(internet)
		browser := StartBrowser(t, laptop.ca(), chromedp.Flag("proxy-server", laptop.proxy()),
			chromedp.ExecPath(laptop.program(Tool(t, "chromium", "chromium-browser", "google-chrome"))))
		browser.Open("https://" + lab.SiteHost + "/talk")
		Equal(t, "it plays", Eval[bool](browser, play), true)
		laptop.roam()
		Equal(t, "the file had all come before the change", internet.Origin.Sent() >= track.Content.Size(), false)
		Equal(t, "where it ends", Eval[int](browser, `new Promise((done, fail) => {
			const video = document.querySelector('video');
			video.playbackRate = 8;
			// A dead HTTP/2 connection would be found after 25 s.
			let seen = -1;
			setInterval(() => video.currentTime > seen ? seen = video.currentTime : fail(new Error("it is stuck")), 10000);
			video.onerror = () => fail(new Error(video.error.message));
			video.onended = () => done(Math.round(video.currentTime));
		})`), seconds)
	})
}

func TestLaptopAtHomeGoesDirectUnlessTheProxyIsRequired(t *testing.T) {
	onLAN(t, func(l *lan) {
		internet := l.internet()
		laptop := l.laptop(internet)
		laptop.run("nft", "add table ip home; add chain ip home out { type filter hook output priority 0; }; add rule ip home out ip daddr 10.9.9.9 drop")
		get := func(url, ca string) string {
			return laptop.curl("--proxy", laptop.proxy(), "--cacert", ca, url+"/hello")
		}
		// One proxy is silent, and the other's name is not known at home.
		for _, proxy := range []string{"http://10.9.9.9:3128", "http://proxy.campus.invalid:3128"} {
			laptop.restart(internet, "--upstream-proxy", proxy)
			Equal(t, "YouTube", get("https://www.youtube.com", laptop.ca()), "hello from www.youtube.com")
			Equal(t, "a tunnel", get("https://bank.test", internet.OriginCAFile()), "hello from bank.test")
			Equal(t, "plain HTTP", get("http://news.test", laptop.ca()), "hello from news.test")
			Contains(t, "the notice", fmt.Sprint(laptop.Now(t).Notices), "Going direct")
		}

		before := internet.Origin.Requests()
		laptop.restart(internet, "--upstream-proxy", "http://203.0.113.10:3128", "--upstream-proxy-required")
		Contains(t, "where it is required", get("https://www.youtube.com", laptop.ca()), "reaching the upstream proxy")
		Contains(t, "and for plain HTTP", get("http://news.test", laptop.ca()), "could not reach")
		Equal(t, "requests that went direct", internet.Origin.Requests(), before)
		Equal(t, "the PAC file goes direct", strings.Contains(laptop.curl("http://"+laptop.proxy()+"/proxy.pac"), "DIRECT"), false)
	})
}
