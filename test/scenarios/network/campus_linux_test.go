package network

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/internal/base/netaddr"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

const (
	originAddress, originAddress6 = "203.0.113.10", "2001:db8:ffff::10"
	realDNS, campusDNS            = "203.0.113.53", "10.7.0.53"
	gatewayAddress                = "10.7.0.1"
)

// internet is a host with the mock origins on their usual ports, and a resolver that has their real addresses.
type internet struct {
	*host
	*Campus
	callers sync.Map
}

func (l *lan) internet() *internet {
	i := &internet{host: l.host("internet", realDNS, realDNS, originAddress, originAddress6), Campus: Alone(l.t)}
	for port, mock := range map[string]string{":80": i.Origin.PlainAddress, ":443": i.Origin.TLSAddress} {
		go relay(i.listen(port), func(caller net.Conn) string {
			i.callers.Store(netaddr.Of(caller.RemoteAddr()).Addr().String(), nil)
			return mock
		})
	}
	i.Origin.Mux.HandleFunc("/hello", func(w http.ResponseWriter, r *http.Request) { io.WriteString(w, "hello from "+r.Host) })
	i.start("dns", "--listen", ":53", "--allow", "10.0.0.0/8", "--redirect", "*.googlevideo.com="+originAddress, "--redirect", "*.test="+originAddress)
	return i
}

func (i *internet) calledBy(h *host) bool {
	_, called := i.callers.Load(h.address)
	return called
}

func (h *host) ca() string { return filepath.Join(h.data("run"), certs.RootFile) }

// browser starts Chromium with nothing set but the one root that it trusts, which shows whose certificates it was given.
func (h *host) browser(caFile string) *Browser {
	return StartBrowser(h.t, caFile, chromedp.ExecPath(h.program(Tool(h.t, "chromium", "chromium-browser", "google-chrome"))))
}

// play waits for the watch page's own player to show frames.
const play = `new Promise((done, fail) => {
	const video = document.querySelector('video');
	video.onerror = () => fail(new Error(video.error.message));
	video.ontimeupdate = () => video.currentTime > 0.3 && done(video.getVideoPlaybackQuality().totalVideoFrames > 0);
	video.play().catch(fail);
})`

// loadTheRest stands for watching to the end.
const loadTheRest = `fetch(ytInitialPlayerResponse.streamingData.adaptiveFormats[0].url).then(r => r.arrayBuffer()).then(bytes => bytes.byteLength)`

func TestDevicesWithOnlyDNSPlayThroughTheGateway(t *testing.T) {
	onLAN(t, func(l *lan) {
		internet, video := l.internet(), lab.Clip("lecture-one")
		internet.YouTube.Add(video)
		page, size := "https://www.youtube.com/watch?v="+video.ID, video.Tracks[0].Content.Size()

		server := l.host("server", campusDNS, campusDNS)
		master := server.start("master", "--listen", campusDNS+":8419")
		invite := func(role string) string { return server.command("master", "invite", "--role", role) }
		server.start("dns", "--join", invite("dns"), "--listen", ":53", "--allow", "10.7.0.0/16", "--upstream", realDNS)
		// Every machine on campus uses the campus's DNS, the gateway included.
		machine := l.host("gateway", campusDNS, gatewayAddress)
		gateway := machine.start("run", "--join", invite("gateway"), "--transparent-http", ":80", "--transparent-https", ":443",
			"--allow", "10.7.0.0/16", "--intercept", "10.7.1.0/24", "--upstream-ca", internet.OriginCAFile())
		server.command("master", "dns", "set", "*.googlevideo.com", gatewayAddress, "--check", "http:80/healthz")
		managed := l.host("managed", campusDNS, "10.7.1.1")
		Eventually(t, "the redirect", func() bool { return managed.run("dig", "+short", "www.youtube.com") == gatewayAddress+"\n" })

		browser := managed.browser(machine.ca())
		browser.Open(page)
		Equal(t, "it plays on a device with the CA", Eval[bool](browser, play), true)
		Equal(t, "the gateway stored what was played", gateway.Now(t).Client.Served["origin"] > 0, true)
		Equal(t, "the rest of the video", Eval[int64](browser, loadTheRest), size)
		Equal(t, "the device went to the origin", internet.calledBy(managed), false)

		Eventually(t, "the gateway to offer it", func() bool { return master.Now(t).Master.Campus.Holdings == 1 })
		owner := l.host("laptop", campusDNS, "10.7.1.2")
		server.command("master", "dns", "resolver", realDNS)
		laptop := owner.start("run", "--join", invite("client"), "--listen", owner.address+":8417", "--allow", "10.7.0.254/32", "--intercept", "10.7.0.254/32",
			"--upstream-ca", internet.OriginCAFile())
		Check(t, NewViewer(t, owner.address+":8417", owner.data("run")).Watch(t.Context(), video))
		Equal(t, "bytes that the laptop had from a peer", laptop.Now(t).Client.Served["peer"], size)
		Equal(t, "the gateway was that peer", gateway.Now(t).Client.Uploaded >= size, true)
		Equal(t, "the laptop went to the real origin", internet.calledBy(owner), true)
		Equal(t, "failed handshakes so far", gateway.Now(t).Gateway.Distrusted, 0)

		browser = l.host("phone", campusDNS, "10.7.1.3").browser(internet.OriginCAFile())
		if err := chromedp.Do(browser.Ctx, chromedp.Navigate(page)); err != nil {
			Contains(t, "the first try without the CA", err.Error(), "ERR_CERT_AUTHORITY_INVALID")
			browser.Open(page)
		}
		Equal(t, "it plays on a device without the CA", Eval[bool](browser, play), true)
		if had := gateway.Now(t).Gateway; had.Distrusted == 0 || had.Spliced < 2 {
			t.Errorf("the phone was not spliced after a failure: %+v", had)
		}
	})
}

func TestNobodyIsLedInCirclesByTheCampusDNS(t *testing.T) {
	onLAN(t, func(l *lan) {
		internet := l.internet()
		const hello, greeting = "https://" + lab.SiteHost + "/hello", "hello from " + lab.SiteHost
		// The gateway asks from its first address and is named by its second, so the redirector does not know it.
		machine, server := l.host("gateway", campusDNS, "10.7.0.2", gatewayAddress), l.host("server", campusDNS, campusDNS)
		server.start("dns", "--listen", ":53", "--allow", "10.7.0.0/16", "--upstream", realDNS, "--redirect", lab.SiteHost+"="+gatewayAddress)
		common := []string{"--cache-host", lab.SiteHost, "--upstream-ca", internet.OriginCAFile()}
		flags := append([]string{"--transparent-http", ":80", "--transparent-https", ":443", "--allow", "10.7.0.0/16", "--intercept", "10.7.1.0/24"}, common...)
		gateway, device := machine.start("run", flags...), l.host("device", campusDNS, "10.7.1.1")
		Contains(t, "intercepted", device.curl("--cacert", machine.ca(), hello), "leads back to this gateway")
		Contains(t, "plain", device.curl("http://"+lab.SiteHost+"/hello"), "leads back to this gateway")
		Contains(t, "status", machine.command("run", "status"), "--resolver")
		Equal(t, "exit code", gateway.Terminate(), 0)

		gateway = machine.start("run", append(flags, "--resolver", realDNS)...)
		Equal(t, "with --resolver", device.curl("--cacert", machine.ca(), hello), greeting)

		// With no campus to name a resolver, a laptop's client is led to the gateway, whose CA it does not trust.
		owner := l.host("laptop", campusDNS, "10.7.1.2")
		owner.start("run", common...)
		Equal(t, "a laptop's first request", owner.curl("--proxy", "127.0.0.1:8417", "--cacert", owner.ca(), hello), greeting)
		Equal(t, "spliced for it", gateway.Now(t).Gateway.Spliced, 1)

		// A phone with a proxy setting and no CA.
		machine.start("master", "--listen", gatewayAddress+":8419")
		phone := l.host("phone", realDNS, "10.7.1.3")
		Equal(t, "exit code", gateway.Terminate(), 0)
		machine.command("master", "dns", "resolver", realDNS)
		gateway = machine.start("run", append(flags, "--listen", ":8417", "--join", machine.command("master", "invite", "--role", "gateway"))...)
		Equal(t, "the master's resolver", gateway.Now(t).Gateway.Resolver, realDNS+":53")
		viaProxy := []string{"--proxy", gatewayAddress + ":8417", "--cacert", internet.OriginCAFile(), hello}
		Contains(t, "a phone's first try through the proxy port", phone.curl(viaProxy...), "certificate")
		Equal(t, "its second", phone.curl(viaProxy...), greeting)
	})
}

func TestFirewallRedirectKeepsTheOriginalDestination(t *testing.T) {
	onLAN(t, func(l *lan) {
		internet := l.internet()
		router := l.host("router", realDNS, gatewayAddress, "2001:db8:7::1")
		router.run("nft", documented(t, "gateway.md", "nft")[0])
		gateway := router.start("run", "--transparent-http", ":8080", "--transparent-https", ":8443", "--cache-host", lab.SiteHost, "--upstream-ca", internet.OriginCAFile(),
			"--allow", "10.7.0.0/16", "--allow", "2001:db8:7::/48", "--intercept", "10.7.1.0/24", "--allow-destination", "10.7.9.2/32")
		device := l.host("device", realDNS, "10.7.1.1", "2001:db8:7::2")
		device.run("ip", "route", "replace", "default", "via", gatewayAddress, "dev", "eth0", "onlink")
		device.run("ip", "-6", "route", "replace", "default", "via", "2001:db8:7::1", "dev", "eth0", "onlink")
		device.run("ip", "route", "add", realDNS, "dev", "eth0")
		realRoots := internet.OriginCAFile()

		file := internet.Publish("a.mp4", fileSize)
		for _, want := range []string{"potluck; fwd=", "potluck; hit"} {
			Contains(t, "a listed host", device.curl("--cacert", router.ca(), "-D-", "-o", os.DevNull, file.URL), want)
		}
		// These names resolve nowhere, so only the original destination can find them.
		for _, address := range []string{originAddress, "[" + originAddress6 + "]"} {
			Contains(t, "HTTP with no Host to "+address, device.curl("--http1.0", "-H", "Host:", "http://"+address+"/hello"), "hello from "+address)
		}
		internet.command("dns", "dns", "set", "decoy.test", "--real")
		Equal(t, "a name that is not listed", device.curl("--cacert", realRoots, "--resolve", "decoy.test:443:"+originAddress, "https://decoy.test/hello"), "hello from decoy.test")
		Equal(t, "the device went to the origin itself", internet.calledBy(device), false)

		intranet := l.host("intranet", realDNS, "10.7.9.1", "10.7.9.2", "169.254.7.7", "fd07::1")
		var reached sync.Map
		for _, port := range []string{":80", ":443"} {
			go http.Serve(intranet.listen(port), http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				reached.Store(r.Host, nil)
				io.WriteString(w, "inside")
			}))
		}
		internet.command("dns", "dns", "set", "inward.test", "10.7.9.1")
		for _, host := range []string{"10.7.9.1", "169.254.7.7", "[fd07::1]", "inward.test"} {
			Contains(t, host, device.curl("http://"+host), "--allow-destination")
			Contains(t, host+" when the Host header names it", device.curl("-H", "Host: "+host, "http://"+originAddress), "--allow-destination")
			Contains(t, host+" on the HTTPS port", device.curl("http://"+host+":443"), "curl: (")
		}
		reached.Range(func(host, _ any) bool {
			t.Errorf("%s was reached", host)
			return true
		})
		Equal(t, "a listed range", device.curl("http://10.7.9.2"), "inside")
		Equal(t, "bytes that are not TLS, to a listed range", device.curl("http://10.7.9.2:443"), "inside")
		Equal(t, "a device cannot choose who answers for a listed host",
			device.curl("--cacert", router.ca(), "--resolve", lab.SiteHost+":443:10.7.9.2", "https://"+lab.SiteHost+"/hello"), "hello from "+lab.SiteHost)

		// A rule that catches the gateway's own connections as well.
		router.run("nft", "add chain inet potluck own { type nat hook output priority -100; tcp dport 80 redirect to :8080; tcp dport 443 redirect to :8443; }")
		before := gateway.Now(t).Gateway
		Contains(t, "plain", device.curl("http://looped.test/hello"), "leads back to this gateway")
		Contains(t, "spliced", device.curl("--cacert", realRoots, "https://looped.test/hello"), "curl: (")
		Contains(t, "not TLS", device.curl("http://10.7.9.2:443"), "curl: (")
		after := gateway.Now(t).Gateway
		Equal(t, "loops and splices", fmt.Sprint(after.Loops-before.Loops, after.Spliced-before.Spliced), "2 2")
	})
}

func TestRedirectorAnswersFromTheAddressThatWasAsked(t *testing.T) {
	onLAN(t, func(l *lan) {
		addresses := []string{campusDNS, "10.7.0.54", "2001:db8:7::53", "2001:db8:7::54"}
		redirector := l.host("server", campusDNS, addresses...).start("dns", "--listen", ":53", "--allow", "10.7.1.0/24", "--allow", "2001:db8:7::2/128", "--redirect", "video.test=192.0.2.1")
		member, stranger := l.host("member", campusDNS, "10.7.1.1", "2001:db8:7::2"), l.host("stranger", campusDNS, "10.7.2.1", "2001:db8:7::3")
		for _, address := range addresses {
			for _, transport := range []string{"+notcp", "+tcp"} {
				Equal(t, address+transport, member.run("dig", "+short", "+time=20", transport, "@"+address, "video.test"), "192.0.2.1\n")
				Contains(t, "a stranger", stranger.run("dig", "+time=20", transport, "@"+address, "video.test"), "status: REFUSED")
			}
		}
		Equal(t, "refused", redirector.Now(t).DNS.Queries["refused"], 8)
	})
}

// documented returns the code blocks of one language on a page of the docs.
func documented(t testing.TB, page, language string) (blocks []string) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(Root(), "docs", page))
	Check(t, err)
	for _, after := range strings.Split(string(text), "```"+language+"\n")[1:] {
		block, _, _ := strings.Cut(after, "```")
		blocks = append(blocks, block)
	}
	if len(blocks) == 0 {
		t.Fatalf("%s has no %s block", page, language)
	}
	return blocks
}

func TestLaptopFallsBackWhenTheCampusResolverFails(t *testing.T) {
	onLAN(t, func(l *lan) {
		l.internet()
		server, owner := l.host("server", realDNS, campusDNS), l.host("laptop", realDNS, "10.7.1.2")
		server.start("master", "--listen", campusDNS+":8419")
		resolver := server.start("dns", "--listen", ":53", "--allow", "10.7.0.0/16", "--redirect", "campus-only.example="+originAddress, "--zone", "denied.test=ns.test")
		server.command("master", "dns", "resolver", campusDNS)
		owner.start("run", "--join", server.command("master", "invite"))
		greets := func(host string) {
			t.Helper()
			Equal(t, host, owner.curl("--proxy", "127.0.0.1:8417", "http://"+host+"/hello"), "hello from "+host)
		}
		greets("a.denied.test")
		greets("campus-only.example")
		Check(t, resolver.Process.Signal(syscall.SIGSTOP))
		greets("while-it-hangs.test")
	})
}

func TestOneDeviceCannotTakeEveryConnection(t *testing.T) {
	onLAN(t, func(l *lan) {
		const share = 2048
		gateway := l.host("gateway", realDNS, gatewayAddress).start("run", "--transparent-http", ":80", "--allow", "10.7.0.0/16")
		for range share + 5 {
			conn, err := net.Dial("tcp", gatewayAddress+":80")
			Check(t, err)
			defer conn.Close()
		}
		Eventually(t, "the excess to be refused", func() bool { return gateway.Now(t).Gateway.Refused == 5 })
		Equal(t, "another device", l.host("device", realDNS, "10.7.1.1").curl("http://"+gatewayAddress+"/healthz"), "ok\n")
	})
}
