package proxy_test

import (
	"context"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/proxy"
	. "github.com/potluck-cache/potluck/test/labtest"
)

type stepKey struct{}

// ntlmMessage has a type and no options, which is enough for curl to answer.
func ntlmMessage(kind byte) string {
	message := make([]byte, 48)
	copy(message, "NTLMSSP\x00")
	message[8] = kind
	return "NTLM " + base64.StdEncoding.EncodeToString(message)
}

// ntlmServer lets a request through once its connection has made both steps of the handshake, as IIS does.
func ntlmServer(t *testing.T, asProxy bool, signedIn http.Handler) *httptest.Server {
	credentials, challenge, refusal := "Authorization", "WWW-Authenticate", http.StatusUnauthorized
	if asProxy {
		credentials, challenge, refusal = "Proxy-Authorization", "Proxy-Authenticate", http.StatusProxyAuthRequired
	}
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		step := r.Context().Value(stepKey{}).(*atomic.Int32)
		message, _ := base64.StdEncoding.DecodeString(strings.TrimPrefix(r.Header.Get(credentials), "NTLM "))
		switch {
		case len(message) > 8 && message[8] == 1:
			step.Store(1)
			w.Header().Set(challenge, ntlmMessage(2))
		case len(message) > 8 && message[8] == 3 && step.CompareAndSwap(1, 3), step.Load() == 3:
			signedIn.ServeHTTP(w, r)
			return
		default:
			w.Header().Set(challenge, "NTLM")
		}
		w.WriteHeader(refusal)
	}))
	server.Config.ConnContext = func(ctx context.Context, _ net.Conn) context.Context {
		return context.WithValue(ctx, stepKey{}, new(atomic.Int32))
	}
	t.Cleanup(server.Close)
	return server
}

// grades would be stored and reused if a cache took it for public.
var grades = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Cache-Control", "max-age=600")
	io.WriteString(w, "grades")
})

// curl trusts both the client and the origin.
func curl(t *testing.T, campus *Campus, client *Client, args ...string) string {
	own, err := os.ReadFile(filepath.Join(client.Dir, "ca.pem"))
	Check(t, err)
	roots := filepath.Join(t.TempDir(), "roots.pem")
	Check(t, os.WriteFile(roots, append(own, campus.Origin.CA...), 0o600))
	return Run(t, "curl", append([]string{"-qsS", "--max-time", "60", "--noproxy", "nowhere", "--proxy", client.Address, "--cacert", roots}, args...)...)
}

func TestSignedInConnectionStaysWithItsViewer(t *testing.T) {
	for _, base := range []string{"http://" + lab.SiteHost, "http://unlisted.test", site} {
		campus, origin := Alone(t), ntlmServer(t, false, grades)
		if base == site {
			origin.TLS = originTLS(t, campus)
			origin.StartTLS()
		} else {
			origin.Start()
		}
		client := campus.Client("client", routedTo(origin.Listener.Addr().String()))
		other := *client
		other.Viewer = NewViewer(t, client.Address, client.Dir)
		other.Viewer.Transport.DialContext = (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)}}).DialContext
		other.Viewer.Transport.ForceAttemptHTTP2 = false
		campus.TrustOrigin(&other)

		Equal(t, base+" for the one who signs in", curl(t, campus, client, "--http1.1", "--ntlm", "--user", "ann:pw", base+"/1", base+"/2"), "gradesgrades")
		for _, stranger := range []*Client{&other, campus.TrustOrigin(client)} {
			for _, path := range []string{"/1", "/2", "/3"} {
				Equal(t, base+path+" for a stranger", stranger.Get(base+path).StatusCode, http.StatusUnauthorized)
			}
		}
		Equal(t, base+" when the server's offer starts it", curl(t, campus, client, "--anyauth", "--user", "ann:pw", base+"/1"), "grades")
		Equal(t, base+" has a notice", strings.Contains(client.Notices(), "NTLM or Negotiate"), base == site)
	}
}

func TestSignInIsNeverPooledForACallerWithNoConnContext(t *testing.T) {
	origin := ntlmServer(t, false, grades)
	origin.Start()
	upstream, err := proxy.NewUpstream(proxy.UpstreamOptions{})
	Check(t, err)
	target, _ := url.Parse(origin.URL)
	var statuses []int
	for _, header := range []http.Header{{"Authorization": {ntlmMessage(1)}}, {"Authorization": {ntlmMessage(3)}}, {}} {
		response, err := upstream.RoundTrip(&http.Request{Method: http.MethodGet, URL: target, Header: header})
		Check(t, err)
		io.Copy(io.Discard, response.Body) // or its connection would not be kept
		response.Body.Close()
		statuses = append(statuses, response.StatusCode)
	}
	Equal(t, "the stranger's status", statuses[2], http.StatusUnauthorized)
}

func TestBrowserSignsInToAnUpstreamProxyThatPotluckCannot(t *testing.T) {
	for _, url := range []string{site, "http://" + lab.SiteHost, "https://unlisted.test"} {
		campus := Alone(t)
		campus.Origin.Mux.HandleFunc("/", hello)
		upstream := ntlmServer(t, true, proxyTo(campus.Origin))
		upstream.Start()
		client := campus.Client("client", func(c *configs.Client) { c.ConnectTo, c.UpstreamProxy = nil, upstream.URL })
		Equal(t, url, curl(t, campus, client, "--location", "--proxy-ntlm", "--proxy-user", "ann:pw", url), "hello")
		Contains(t, "the notice", client.Notices(), "left to the browser")
		Equal(t, "with no sign-in", fmt.Sprint(client.Get("http://"+lab.SiteHost).StatusCode), "407")
	}
}
