package links

import (
	"context"
	"encoding/json"
	"net"
	"net/http"
	"net/url"
	"path/filepath"

	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/internal/ui/api"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// campus is Potluck's processes on a network. Each has a host to itself, and so its default ports.
type campus struct {
	*network
	site         *site
	binary, logs string
	master       *member
	members      []*member
}

type member struct {
	*host
	campus *campus
	dir    string
	stop   func()
}

func newCampus(n *network, s *site, binary, logs string) *campus {
	c := &campus{network: n, site: s, binary: binary, logs: logs}
	c.startMaster(n.server("master"), n.t.TempDir())
	return c
}

func (c *campus) startMaster(h *host, dir string) {
	c.master = c.start(h, dir, "master", "--advertise", h.address)
	c.master.awaitHealth("127.0.0.1:8429")
}

func (c *campus) restartMaster() {
	c.master.stop()
	c.startMaster(c.master.host, c.master.dir)
}

func (c *campus) start(h *host, dir, role string, args ...string) *member {
	m := &member{host: h, campus: c, dir: dir}
	m.stop = h.start(filepath.Join(c.logs, h.name+".log"), c.binary, append([]string{role, "--data", m.dir}, args...)...)
	c.members = append(c.members, m)
	return m
}

func (c *campus) join(h *host, role string, args ...string) *member {
	invite := c.master.ask("invite", "--role", role)
	args = append(args, "--join", invite, "--cache-host", siteHost)
	args = append(args, "--upstream-ca", c.site.caFile(), "--connect-to=:443:"+originAddress+":443")
	m := c.start(h, c.t.TempDir(), "run", args...)
	m.awaitHealth("127.0.0.1:8416")
	Eventually(c.t, h.name+" to have a parent", func() bool { return m.status().Client.Parent != "" })
	return m
}

func (c *campus) client(h *host, args ...string) *member { return c.join(h, "client", args...) }

func (c *campus) gateway() *member {
	return c.join(c.server("gateway"), "gateway", "--transparent-https", ":443", "--allow", "10.7.0.0/16")
}

// awaitHoldings waits until the master knows of n.
func (c *campus) awaitHoldings(n int) {
	Eventually(c.t, "the holders to be announced", func() bool {
		known := c.master.status().Master.Campus
		return known != nil && known.Holdings >= n
	})
}

func (c *campus) stop() {
	for _, m := range c.members {
		m.stop()
	}
}

func (m *member) awaitHealth(admin string) {
	transport := &http.Transport{DialContext: func(ctx context.Context, _, address string) (net.Conn, error) { return m.dial(ctx, address) }}
	defer transport.CloseIdleConnections()
	Eventually(m.t, m.name+" to be healthy", func() bool {
		response, err := (&http.Client{Transport: transport}).Get("http://" + admin + "/healthz")
		if err != nil {
			return false
		}
		response.Body.Close()
		return response.StatusCode == http.StatusOK
	})
}

func (m *member) ask(args ...string) string {
	return m.output(m.campus.binary, append(args, "--data", m.dir)...)
}

func (m *member) status() (status api.Status) {
	Check(m.t, json.Unmarshal([]byte(m.ask("status", "--json")), &status))
	return status
}

// player trusts only the member's own CA, so that a tunnel cannot pass for the cache.
func (m *member) player() *player {
	return newPlayer(m.host, m.campus.site, filepath.Join(m.dir, certs.RootFile), &url.URL{Scheme: "http", Host: "127.0.0.1:8417"})
}
