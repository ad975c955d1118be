package chaos

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// campus has every role, each as a process.
type campus struct {
	*Campus
	t       testing.TB
	potluck Binary
	subnet  string
	members []*member
	clients []*member // the gateway first
	invites map[string]string

	publisher *member
	published File
	catalogue catalogue
}

// member is one role, whose addresses and folder outlive its process.
type member struct {
	campus     *campus
	name, role string
	dir        string
	listen     string
	flags      []string
	// wire carries all that other members send to it.
	wire    *lab.Wire
	process *Process
	// lives is odd while it is up and running, and changes whenever that does.
	lives atomic.Int64
}

func startCampus(t testing.TB, clients int) *campus {
	// Each member has a loopback address of its own, so that its port is still free after a kill.
	c := &campus{Campus: Alone(t), t: t, potluck: Build(t), subnet: fmt.Sprintf("127.%d.%d", 1+rand.IntN(250), rand.IntN(250)), invites: map[string]string{}}
	c.catalogue = publishCatalogue(c.Campus)
	for i := range 3 {
		c.add("master", fmt.Sprint("master-", i), "--no-parent")
	}
	c.add("parent", "north")
	c.add("parent", "south")
	c.add("dns", "dns", "--redirect", "video.test=192.0.2.1")

	root, content := t.TempDir(), lab.Noise(7, 200_000)
	Check(t, os.WriteFile(filepath.Join(root, "talk.mp4"), Slice(content, 0, content.Size()), 0o600))
	c.publisher = c.add("origin", "publisher", "--root", root, "--capacity", "10Gbit")
	c.published = File{URL: "http://" + c.publisher.listen + "/talk.mp4", Content: content}
	c.add("surrogate", "surrogate", "--capacity", "1Gbit")

	c.clients = append(c.clients, c.addClient("gateway", "gateway", "--max-size", "12MB"), c.addClient("client", "strict", "--max-size", "6MB", "--strict"))
	for i := range clients {
		c.clients = append(c.clients, c.addClient("client", fmt.Sprint("client-", i), "--max-size", "6MB"))
	}
	return c
}

func (c *campus) invite(role string) string {
	if c.invites[role] == "" {
		c.invites[role] = c.potluck.Output(c.t, "invite", "--role", role, "--uses", "100", "--data", c.members[0].dir)
	}
	return c.invites[role]
}

func (c *campus) addClient(role, name string, flags ...string) *member {
	host, _, _ := net.SplitHostPort(c.publisher.listen)
	return c.add(role, name, slices.Concat(c.ClientFlags(), flags, []string{"--cache-host", host})...)
}

func (c *campus) add(role, name string, flags ...string) *member {
	host := fmt.Sprint(c.subnet, ".", len(c.members)+1)
	m := &member{campus: c, name: name, role: role, dir: filepath.Join(c.Dir, name), listen: host + ":18000", wire: &lab.Wire{}}
	m.flags = append(flags, "--listen", m.listen)
	if len(c.members) > 0 {
		m.flags = append(m.flags, "--join", c.invite(role))
	}
	switch role {
	case "master", "parent":
		m.flags = append(m.flags, "--advertise", m.relayTo(m.listen))
	case "client", "gateway":
		m.role, m.flags = "run", append(m.flags, "--peer-listen", host+":18001", "--advertise", m.relayTo(host+":18001"))
	case "origin", "surrogate":
		m.flags = append(m.flags, "--peer-listen", host+":18001")
	}
	c.members = append(c.members, m)
	m.start()
	return m
}

// relayTo returns an address that leads to target over the member's wire.
func (m *member) relayTo(target string) string {
	listener, err := m.wire.Listen("127.0.0.1:0")
	Check(m.campus.t, err)
	m.campus.t.Cleanup(func() {
		listener.Close()
		m.wire.Cut()
	})
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			far, err := net.Dial("tcp", target)
			if err != nil {
				near.Close()
				continue
			}
			for _, pair := range [][2]net.Conn{{near, far}, {far, near}} {
				go func() {
					io.Copy(pair[0], pair[1])
					near.Close()
					far.Close()
				}()
			}
		}
	}()
	return listener.Addr().String()
}

func (m *member) start() {
	m.process = m.campus.potluck.Start(m.campus.t, m.role, m.dir, m.flags...)
	m.lives.Add(1)
}

func (m *member) kill() {
	m.lives.Add(1)
	m.process.End(os.Kill)
}
