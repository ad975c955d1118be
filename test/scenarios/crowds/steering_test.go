package crowds

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/cookiejar"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/crowd/controller"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/node"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// oneQuality publishes a video that no restriction changes.
func (n *network) oneQuality(segments int) lab.Stream {
	tv := n.video(segments)
	Check(n.t, os.Remove(filepath.Join(tv.Dir, "master.m3u8")))
	return tv
}

func wantCORS(t *testing.T, what string, r Reply, page string) {
	t.Helper()
	Equal(t, what+": Access-Control-Allow-Origin", r.Header.Get("Access-Control-Allow-Origin"), page)
}

func TestRedirectsSpreadViewersAndACookieKeepsEachOnOneSurrogate(t *testing.T) {
	n := newNetwork(t, 3, steer("redirect"))
	tv := n.oneQuality(8)
	n.recruitAll()
	used := map[string]bool{}
	for range 9 {
		jar, _ := cookiejar.New(nil)
		viewer, own := &http.Client{Transport: following.Transport, Jar: jar}, ""
		for number := range 4 {
			reply := send(t, viewer, http.MethodGet, fmt.Sprintf("%s/tv/high/%d.ts", n.base, number))
			if number == 0 {
				own = server(reply)
			}
			Equal(t, "a viewer's segment and server", quality(tv, number, reply)+" "+server(reply), "high "+own)
		}
		used[own] = true
	}
	Equal(t, "surrogates used", len(used), 3)
	Equal(t, "the origin was used", used[n.base], false)

	redirect := peek(t, n.base+"/tv/high/0.ts", "Origin", "https://news.test")
	Equal(t, "the redirect", fmt.Sprint(redirect.StatusCode, redirect.Header.Get("Cache-Control")), "302no-store")
	wantCORS(t, "the redirect", redirect, "https://news.test")
	wantCORS(t, "the segment", peek(t, redirect.Header.Get("Location"), "Origin", "null"), "null")
	for _, url := range []string{n.base + "/tv/high/0.ts", redirect.Header.Get("Location")} {
		preflight := send(t, staying, http.MethodOptions, url,
			"Origin", "null", "Access-Control-Request-Method", "GET", "Access-Control-Request-Headers", "range")
		Equal(t, "the preflight", fmt.Sprint(preflight.StatusCode, preflight.Header.Get("Access-Control-Allow-Headers")), "204range")
	}
	Equal(t, "a request with a password is answered by", server(get(t, n.base+"/tv/high/0.ts", "Authorization", "Bearer x")), n.base)
}

func TestPlaylistTokenKeepsAViewerOnOneSurrogate(t *testing.T) {
	n := newNetwork(t, 2, steer("playlist"))
	tv := n.video(2)
	n.write("tv/high/index.m3u8", "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n0.ts\n#EXTINF:1,\n/tv/high/1.ts\n#EXT-X-ENDLIST\n")
	Equal(t, "with no crowd, the master has tokens", strings.Contains(string(get(t, n.base+"/tv/master.m3u8").Bytes), "?"), false)
	n.raise(crowded, isCDN)
	used := map[string]bool{}
	for range 6 {
		master := get(t, n.base+"/tv/master.m3u8")
		Equal(t, "the master's Cache-Control", master.Header.Get("Cache-Control"), "no-store")
		variant := n.base + "/tv/" + regexp.MustCompile(`high/.*`).FindString(string(master.Bytes))
		playlist := get(t, variant, "Origin", "null")
		wantCORS(t, "the playlist", playlist, "null")
		for range 3 {
			Equal(t, "the server of a reload", server(get(t, variant)), server(playlist))
		}
		for number, uri := range regexp.MustCompile(`(?m)^[^#\n].*`).FindAllString(string(playlist.Bytes), -1) {
			url, err := playlist.Request.URL.Parse(uri)
			Check(t, err)
			Equal(t, "a segment, with no redirect", quality(tv, number, peek(t, url.String())), "high")
			Equal(t, "it is in the origin's folder", strings.HasPrefix(url.Path, "/.potluck/"), true)
		}
		used[server(playlist)] = true
	}
	Equal(t, "surrogates used", len(used), 2)
	Equal(t, "the origin was used", used[n.base], false)
}

func TestMediatorHidesTheSurrogatesAndOneDyingMidSegment(t *testing.T) {
	n := newNetwork(t, 2, steer("mediator"))
	tv := n.oneQuality(40)
	viewer := n.Client("viewer")
	watch := func(from, to int) {
		t.Helper()
		for number := from; number < to; number++ {
			reply := viewer.Get(fmt.Sprintf("%s/tv/high/%d.ts", n.base, number), "Origin", "https://news.test")
			Equal(t, "a segment", quality(tv, number, reply), "high")
			wantCORS(t, "a segment", reply, "https://news.test")
		}
	}
	watch(0, 2)
	n.recruitAll()
	Equal(t, "a player with no mediator is answered by", server(get(t, n.base+"/tv/high/0.ts")), n.base)
	fetched := func() (bytes float64) {
		metrics := string(get(t, "http://"+viewer.AdminAddress+"/metrics").Bytes)
		fmt.Sscan(regexp.MustCompile(`(?m)^potluck_mediator_bytes_total (.*)`).FindStringSubmatch(metrics)[1], &bytes)
		return bytes
	}
	watch(2, 22)
	Equal(t, "most segments came from surrogates", fetched() >= 15*float64(tv.HighBytes), true)

	victim := n.surrogates[n.crowd().Surrogates[0].ID]
	victim.Wire.After(int(tv.HighBytes/2), victim.Wire.Cut)
	await(t, "the surrogate to die", func() bool {
		watch(2, 6)
		return has(controller.Lost)(n.crowd())
	})
	before := fetched()
	watch(22, 40)
	Equal(t, "the other surrogate carried on", fetched() > before, true)
}

func TestStaticFilesGoThroughTheNetworkButPagesDoNot(t *testing.T) {
	n := newNetwork(t, 3)
	n.write("notes ü#1.pdf", "first edition")
	n.write("index.html", "<p>Hello")
	n.write("app.js", "start()")
	n.recruitAll()
	for _, edition := range []string{"first edition", "second, longer edition"} {
		n.write("notes ü#1.pdf", edition)
		for range 6 {
			reply := get(t, n.base+"/notes%20%C3%BC%231.pdf")
			Equal(t, "the file", string(reply.Bytes)+" "+reply.Header.Get("Content-Type"), edition+" application/pdf")
			Equal(t, "it came from a surrogate", server(reply) != n.base, true)
		}
	}
	Equal(t, "a range", string(get(t, n.base+"/notes%20%C3%BC%231.pdf", "Range", "bytes=8-13").Bytes), "longer")
	for _, page := range []string{"/", "/app.js"} {
		Equal(t, "the status of "+page, peek(t, n.base+page).StatusCode, http.StatusOK)
	}
	Equal(t, "a missing file at a surrogate", get(t, n.at(n.crowd().Surrogates[2])+"/missing.zip").StatusCode, http.StatusNotFound)
}

func TestSurrogateIsACachingProxyOnTheSamePort(t *testing.T) {
	n := prepare(t)
	s := n.volunteer()
	n.publish()
	file, viewer := n.Publish("lecture.mp4", 300_000), NewViewer(t, s.Address, s.Dir)
	Check(t, viewer.Download(t.Context(), file.URL, file.Content))
	Equal(t, "before it is recruited, a viewer gets", peek(t, s.Server.URL+"/filler/high/0.ts").StatusCode, http.StatusNotFound)
	n.raise(crowded, isCDN)
	sent := n.Origin.Sent()
	Check(t, viewer.Download(t.Context(), file.URL, file.Content))
	Equal(t, "the second download came from its cache", n.Origin.Sent()-sent < 30_000, true)
	Equal(t, "an origin that is not enrolled", peek(t, s.Server.URL+"/.potluck/00112233445566778899/a.ts").StatusCode, http.StatusNotFound)
	Equal(t, "the PAC file", strings.Contains(string(peek(t, s.Server.URL+"/proxy.pac").Bytes), "PROXY "+s.Address), true)
}

// certify writes a certificate for a name, and returns the settings that use it.
func certify(t *testing.T, ca *certs.Machine, name string) (cert, key string) {
	leaf, err := ca.Leaf(name)
	Check(t, err)
	var chain []byte
	for _, der := range leaf.Certificate {
		chain = append(chain, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})...)
	}
	der, err := x509.MarshalPKCS8PrivateKey(leaf.PrivateKey)
	Check(t, err)
	cert, key = filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	Check(t, os.WriteFile(cert, chain, 0o600))
	Check(t, os.WriteFile(key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), 0o600))
	return cert, key
}

func TestDNSSteersOnlyToSurrogatesThatCanAnswerToTheName(t *testing.T) {
	const name = "live.example.test"
	for i, scheme := range []string{"http", "https"} {
		t.Run(scheme, func(t *testing.T) {
			n := prepare(t)
			// DNS cannot name a port, so the servers share one, on addresses of their own.
			host := func(last int) string { return fmt.Sprintf("127.77.%d.%d", i, last) }
			probe, err := net.Listen("tcp", host(1)+":0")
			if err != nil {
				t.Skip("this system has one loopback address")
			}
			_, port, _ := net.SplitHostPort(probe.Addr().String())
			probe.Close()
			ca, err := certs.NewMachine(t.TempDir(), []string{"example.test"})
			Check(t, err)
			secure := func(public *configs.Public, certified string) {
				if scheme == "https" {
					public.TLSCert, public.TLSKey = certify(t, ca, certified)
				}
			}
			n.volunteer(func(c *configs.Surrogate) { c.Listen = host(2) + ":" + port; secure(&c.Public, name) })
			n.volunteer(func(c *configs.Surrogate) { c.Listen = host(3) + ":" + port; secure(&c.Public, "other.example.test") })
			n.volunteer(func(c *configs.Surrogate) { c.Listen = host(4) + ":0"; secure(&c.Public, name) })

			settings := configs.Default[configs.DNS]()
			settings.Data, settings.Listen, settings.Admin = t.TempDir(), "127.0.0.1:0", "127.0.0.1:0"
			redirector, err := node.StartDNS(settings, node.Env{Log: slog.New(slog.DiscardHandler)})
			Check(t, err)
			t.Cleanup(func() { redirector.Stop() })
			n.config = func(c *configs.Origin) {
				c.Root = n.root
				c.Listen = host(1) + ":" + port
				c.Capacity = 100_000
				c.ReportInterval = configs.Duration(100 * time.Millisecond)
				c.Hold = configs.Duration(time.Second)
				c.Steer = []string{"dns"}
				c.DNSName = name + "=" + host(1)
				c.DNSAPI = "http://" + redirector.AdminAddress
				c.DNSTokenFile = filepath.Join(redirector.Dir, "admin.token")
				secure(&c.Public, name)
				if scheme == "https" {
					c.PublicURL = "https://" + c.Listen
				}
			}
			tv := n.oneQuality(2)
			n.startOrigin()
			able := map[string][]string{"http": {host(2), host(3)}, "https": {host(2)}}[scheme]
			Check(t, n.origin.AwaitVolunteers(len(able)))

			resolver := &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
				return new(net.Dialer).DialContext(ctx, network, redirector.Address)
			}}
			answers := func() (all []string) {
				for range 8 {
					found, _ := resolver.LookupNetIP(t.Context(), "ip4", name+".")
					for _, address := range found {
						all = append(all, netip.Addr.Unmap(address).String())
					}
				}
				return slices.Compact(slices.Sorted(slices.Values(all)))
			}
			roots := x509.NewCertPool()
			roots.AppendCertsFromPEM(ca.PEM())
			segmentFrom := func(address string) Reply {
				return send(t, &http.Client{CheckRedirect: staying.CheckRedirect, Transport: &http.Transport{
					DisableKeepAlives: true, TLSClientConfig: &tls.Config{RootCAs: roots},
					DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
						return new(net.Dialer).DialContext(ctx, network, address+":"+port)
					},
				}}, http.MethodGet, scheme+"://"+name+":"+port+"/tv/high/1.ts", "Origin", "https://news.test")
			}
			await(t, "the name to mean the origin", func() bool { return slices.Equal(answers(), []string{host(1)}) })
			// The viewer's own requests are the crowd.
			await(t, "the name to mean the surrogates", func() bool {
				segmentFrom(host(1))
				return slices.Equal(answers(), able)
			})
			for _, address := range able {
				segmentFrom(host(1))
				reply := segmentFrom(address)
				Equal(t, "a segment from "+address, quality(tv, 1, reply), "high")
				wantCORS(t, "the segment", reply, "https://news.test")
			}
			await(t, "the name to mean the origin again", func() bool { return slices.Equal(answers(), []string{host(1)}) })
			await(t, "a viewer with an old answer to be sent on", func() bool {
				return segmentFrom(able[0]).Header.Get("Location") == scheme+"://"+host(1)+":"+port+"/tv/high/1.ts"
			})
		})
	}
}

func TestHTTPSOriginRedirectsOnlyToHTTPSSurrogates(t *testing.T) {
	n := prepare(t)
	ca, err := certs.NewMachine(t.TempDir(), []string{"127.0.0.1"})
	Check(t, err)
	n.volunteer()
	secure := n.volunteer(func(c *configs.Surrogate) { c.TLSCert, c.TLSKey = certify(t, ca, "127.0.0.1") })
	n.config = func(c *configs.Origin) {
		c.Root, c.Capacity, c.ReportInterval = n.root, 20_000, configs.Duration(100*time.Millisecond)
		c.TLSCert, c.TLSKey = certify(t, ca, "127.0.0.1")
	}
	tv := n.oneQuality(2)
	n.startOrigin()
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(ca.PEM())
	viewer := &http.Client{Transport: &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{RootCAs: roots}}}
	await(t, "a segment from the surrogate that has a certificate", func() bool {
		reply := send(t, viewer, http.MethodGet, "https://"+n.origin.Address+"/tv/high/1.ts")
		Equal(t, "a segment and its scheme", quality(tv, 1, reply)+" "+reply.Request.URL.Scheme, "high https")
		return server(reply) == secure.Server.URL
	})
	Equal(t, "surrogates recruited", len(n.crowd().Surrogates), 1)
}
