package links

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/potluck-cache/potluck/test/labtest"
)

const (
	kbit = 1000
	mbit = 1000 * kbit

	originAddress = "203.0.113.10"
	serverPrefix  = "10.7.0."
	laptopPrefix  = "10.7.1."
)

// shape is what a link does to traffic, in each direction.
type shape struct {
	rate  int // bits a second
	rtt   time.Duration
	dozes bool
}

// isolation is a way in which laptops are kept from each other. Zero means that they are not.
type isolation int

const (
	// firewall has each laptop drop all inbound connections.
	firewall isolation = iota + 1
	// clientIsolation has the network drop packets between laptops. Servers still reach them.
	clientIsolation
)

// network is a campus's router, with a link to each host and an uplink to the origin's router.
// The uplink's queue is thus in a router, where the origin's TCP cannot see it.
type network struct {
	t                        testing.TB
	name                     string
	isolation                isolation
	router, provider, origin *host
	links                    []*link
	servers, laptops         int
}

// host is a network namespace.
type host struct {
	t             testing.TB
	name, address string
}

// link joins a host to a router. Its device has the same name at both ends.
type link struct {
	delayLine
	shape
	host, router   *host
	device         string
	sent, received atomic.Int64 // by host, in bytes of IP packets
}

// enterSandbox gives `ip netns` a folder of the sandbox's own.
func enterSandbox(t testing.TB) { Run(t, "mount", "-t", "tmpfs", "none", "/run") }

func newNetwork(t testing.TB, name string, uplink shape, isolation isolation) *network {
	n := &network{t: t, name: name, isolation: isolation}
	n.router = n.newRouter("router")
	n.provider = n.newRouter("provider")
	n.connect(n.router, n.provider, "10.7.0.0/16", uplink)
	n.attachOrigin()
	if isolation == clientIsolation {
		n.router.filter("forward", fmt.Sprintf("ip saddr %s0/24 ip daddr %[1]s0/24 drop", laptopPrefix))
	}
	return n
}

// attachOrigin needs no delay line. With one hardware address at both ends, the veth needs no ARP either.
func (n *network) attachOrigin() {
	const end, up = "origin address 02:00:00:00:00:01", "link set origin addrgenmode none arp off up"
	n.origin = n.newHost("origin", originAddress)
	n.provider.batch("ip", "link add "+end+" type veth peer name "+end+" netns "+n.origin.name, up, "route add "+originAddress+" dev origin")
	// Like a CDN, the origin keeps its window between segments, and uses BBR. CUBIC leaves slow start on
	// a little jitter, so that two runs over a long link differ twofold.
	n.origin.sysctl("ipv4/tcp_slow_start_after_idle", "0")
	route := "route add default dev origin"
	if available, _ := os.ReadFile("/proc/sys/net/ipv4/tcp_available_congestion_control"); strings.Contains(string(available), "bbr") {
		route += " congctl bbr"
	}
	n.origin.batch("ip", "link set lo up", up, "address add "+originAddress+" dev origin", route)
}

func (n *network) newHost(name, address string) *host {
	h := &host{t: n.t, name: n.name + "-" + name, address: address}
	Run(n.t, "ip", "netns", "add", h.name)
	return h
}

func (n *network) newRouter(name string) *host {
	router := n.newHost(name, "")
	router.sysctl("ipv4/ip_forward", "1")
	// A detour carries traffic one way only.
	router.sysctl("ipv4/conf/all/rp_filter", "0")
	router.sysctl("ipv4/conf/default/rp_filter", "0")
	return router
}

func (n *network) server(name string) *host {
	n.servers++
	h := n.newHost(name, fmt.Sprint(serverPrefix, n.servers))
	n.connect(h, n.router, h.address, shape{rate: 1000 * mbit})
	return h
}

func (n *network) laptop(name string, wifi shape) *host {
	n.laptops++
	h := n.newHost(name, fmt.Sprint(laptopPrefix, n.laptops))
	n.connect(h, n.router, h.address, wifi)
	if n.isolation == firewall {
		h.filter("input", `iifname "lo" accept; ct state established,related accept; drop`)
	}
	return h
}

// detour sends what the origin has for one host down a link of its own.
func (n *network) detour(to *host, s shape) { n.newLink(n.router, n.provider, to.address, s) }

// connect gives h its default route.
func (n *network) connect(h, router *host, behind string, s shape) {
	l := n.newLink(h, router, behind, s)
	// CUBIC is the default of most systems, though not of every kernel that may run this.
	commands := []string{"link set lo up", "route add default dev " + l.device + " congctl cubic"}
	if h.address != "" {
		commands = append(commands, "address add "+h.address+" dev "+l.device)
	}
	h.batch("ip", commands...)
}

// newLink makes a link that has no shape until applyShapes. behind is what the router reaches through it.
func (n *network) newLink(h, router *host, behind string, s shape) *link {
	l := &link{shape: s, host: h, router: router, device: fmt.Sprint("link", len(n.links))}
	n.links = append(n.links, l)
	near, err := openTUN(h.name, l.device)
	Check(n.t, err)
	far, err := openTUN(router.name, l.device)
	Check(n.t, err)
	n.t.Cleanup(func() {
		near.Close()
		far.Close()
	})
	go l.carry(near, far, &l.sent)
	go l.carry(far, near, &l.received)
	up := "link set " + l.device + " addrgenmode none txqueuelen 10000 up"
	h.batch("ip", up)
	router.batch("ip", up, "route add "+behind+" dev "+l.device)
	return l
}

// traffic returns the bytes so far of the packets that came down from the provider, and of those that laptops sent.
func (n *network) traffic() (uplink, laptops int64) {
	for _, l := range n.links {
		switch {
		case l.host == n.router:
			uplink += l.received.Load()
		case strings.HasPrefix(l.host.address, laptopPrefix):
			laptops += l.sent.Load()
		}
	}
	return uplink, laptops
}

// applyShapes slows every link to its shape.
func (n *network) applyShapes() {
	for _, l := range n.links {
		l.oneWay.Store(int64(l.rtt / 2))
		const packet = 1500
		bytesIn := func(d time.Duration) int { return int(float64(l.rate) / 8 * d.Seconds()) }
		burst := max(bytesIn(4*time.Millisecond), 2*packet)
		queue := max(bytesIn(max(l.rtt, 100*time.Millisecond)), 8*packet)
		command := fmt.Sprintf("qdisc add dev %s root tbf rate %dbit burst %d limit %d", l.device, l.rate, burst, queue)
		l.host.batch("tc", command)
		l.router.batch("tc", command)
	}
}

func (n *network) startDozing(seed uint64) {
	for _, l := range n.links {
		if l.shape.dozes {
			l.startDozing(seed)
		}
	}
}

// batch gives commands to ip or tc.
func (h *host) batch(program string, commands ...string) {
	h.t.Helper()
	command := exec.Command(program, "-n", h.name, "-batch", "-")
	command.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
	if output, err := command.CombinedOutput(); err != nil {
		h.t.Fatalf("%s %q: %v\n%s", program, commands, err, output)
	}
}

func (h *host) filter(hook, rules string) {
	h.output("nft", fmt.Sprintf("table inet campus { chain %s { type filter hook %[1]s priority 0; %s; }; }", hook, rules))
}

func (h *host) sysctl(name, value string) {
	Check(h.t, InNamespace(h.name, func() error { return os.WriteFile("/proc/sys/net/"+name, []byte(value), 0) }))
}

func (h *host) command(program string, args ...string) *exec.Cmd {
	return exec.Command("nsenter", append([]string{"--net=/run/netns/" + h.name, program}, args...)...)
}

// output runs a short command, and returns its standard output.
func (h *host) output(program string, args ...string) string {
	h.t.Helper()
	var complaints strings.Builder
	command := h.command(program, args...)
	command.Stderr = &complaints
	output, err := command.Output()
	if err != nil {
		h.t.Fatalf("%s %q on %s: %v\n%s", program, args, h.name, err, &complaints)
	}
	return strings.TrimSpace(string(output))
}

// start runs a program until stop is called or the test ends.
func (h *host) start(logFile, program string, args ...string) (stop func()) {
	log, err := os.Create(logFile)
	Check(h.t, err)
	defer log.Close()
	command := h.command(program, args...)
	command.Stderr = log
	Check(h.t, command.Start())
	stop = func() {
		command.Process.Kill()
		command.Wait()
	}
	h.t.Cleanup(func() {
		stop()
		if text, _ := os.ReadFile(logFile); h.t.Failed() {
			h.t.Logf("log of %s:\n%s", h.name, text[max(0, len(text)-2000):])
		}
	})
	return stop
}

// dial connects from the host to a numeric address.
func (h *host) dial(ctx context.Context, address string) (conn net.Conn, err error) {
	err = InNamespace(h.name, func() (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, "tcp", address)
		return err
	})
	return conn, err
}

func (h *host) reaches(address string, within time.Duration) bool {
	ctx, cancel := context.WithTimeout(h.t.Context(), within)
	defer cancel()
	conn, err := h.dial(ctx, address)
	if err == nil {
		conn.Close()
	}
	return err == nil
}
