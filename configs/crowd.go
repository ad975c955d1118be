package configs

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/dnsredirect"
)

// leastCapacity catches a rate typed with no unit.
const leastCapacity = 1000

var steerings = []string{"redirect", "playlist", "content-steering", "mediator", "dns"}

// Public is how viewers reach an origin or a surrogate.
type Public struct {
	PublicURL string `toml:"public-url" name:"public-url" placeholder:"URL" help:"The URL that reaches this server and no other (the address that it listens on, or advertises)."`
	TLSCert   string `toml:"tls-cert" name:"tls-cert" placeholder:"FILE" help:"Serve viewers over HTTPS with this PEM certificate chain."`
	TLSKey    string `toml:"tls-key" name:"tls-key" placeholder:"FILE" help:"The certificate's key."`
	CrowdSize Size   `toml:"crowd-size" default:"2GB" placeholder:"SIZE" help:"Disk space for files fetched for a crowd (${default})."`
}

// Origin configures `potluck origin`.
type Origin struct {
	Common
	Listen     string `toml:"listen" default:":8480" placeholder:"ADDR" help:"Where viewers come (${default})."`
	Admin      string `toml:"admin" placeholder:"ADDR" help:"The API, metrics and health check (127.0.0.1:8432, or a free port)."`
	PeerListen string `toml:"peer-listen" placeholder:"ADDR" help:"Where surrogates fetch from (:8481, or a free port)."`

	Root       string `toml:"root" placeholder:"DIR" help:"Serve this folder, to anyone."`
	Upstream   string `toml:"upstream" placeholder:"URL" help:"Front this server instead."`
	UpstreamCA string `toml:"upstream-ca" placeholder:"FILE" help:"Extra root certificates for that server and for --dns-api, as PEM."`
	Public

	Capacity       Rate     `toml:"capacity" default:"1Gbit" placeholder:"RATE" help:"What this server's link can send (${default}). The thresholds follow from it."`
	ReportInterval Duration `toml:"report-interval" default:"1s" placeholder:"TIME" help:"How often load is reported (${default})."`
	Hold           Duration `toml:"hold" default:"60s" placeholder:"TIME" help:"How long load must stay low before each step down (${default})."`
	FanOut         int      `toml:"fan-out" default:"2" placeholder:"N" help:"Children of each server in the tree (${default})."`
	Steer          []string `toml:"steer" default:"redirect,mediator" placeholder:"WAY" help:"How viewers reach surrogates: redirect, playlist, content-steering, mediator, dns (${default}). Repeatable."`

	DNSName      string `toml:"dns-name" name:"dns-name" placeholder:"NAME=IP" help:"For --steer dns: the name that viewers use, and this server's address."`
	DNSAPI       string `toml:"dns-api" name:"dns-api" placeholder:"URL" help:"For --steer dns: the admin URL of the potluck dns that answers for it."`
	DNSTokenFile string `toml:"dns-token-file" name:"dns-token-file" placeholder:"FILE" help:"For --steer dns: a copy of that role's admin.token."`
}

// Surrogate configures `potluck surrogate`.
type Surrogate struct {
	Common
	Listen     string `toml:"listen" default:":8482" placeholder:"ADDR" help:"Where viewers come, and the proxy (${default})."`
	Admin      string `toml:"admin" placeholder:"ADDR" help:"The API, metrics and health check (127.0.0.1:8433, or a free port)."`
	PeerListen string `toml:"peer-listen" placeholder:"ADDR" help:"Where orders and pushes come (:8483, or a free port)."`
	Capacity   Rate   `toml:"capacity" default:"100Mbit" placeholder:"RATE" help:"The most that it sends for a crowd (${default})."`
	Public

	Allow     []Network `toml:"allow" placeholder:"CIDR" help:"Who may use it as a proxy (loopback). Repeatable."`
	Intercept []Network `toml:"intercept" placeholder:"CIDR" help:"Whose TLS the proxy opens (loopback). Repeatable."`
	Sites
	MaxSize       Size     `toml:"max-size" default:"10GB" placeholder:"SIZE" help:"Disk space for the proxy's videos (${default})."`
	UpstreamProxy string   `toml:"upstream-proxy" placeholder:"URL" help:"A proxy that the proxy's traffic must use."`
	UpstreamCA    string   `toml:"upstream-ca" placeholder:"FILE" help:"Extra root certificates for the proxy's origins, as PEM."`
	ConnectTo     []string `toml:"connect-to" placeholder:"HOST:PORT:ADDR:PORT" help:"Connect elsewhere for a host, as curl does. Repeatable."`
}

// Check reports every setting that is wrong.
func (o Origin) Check() error {
	problems := []error{
		o.Common.check(), o.Public.check(), checkCapacity(o.Capacity), o.checkDNS(),
		checkAddress("listen", o.Listen), checkOptionalAddress("admin", o.Admin), checkOptionalAddress("peer-listen", o.PeerListen),
	}
	if (o.Root == "") == (o.Upstream == "") {
		problems = append(problems, errors.New("an origin needs one source: give a folder with --root, or a server with --upstream"))
	}
	if o.Upstream != "" {
		problems = append(problems, checkURL("upstream", o.Upstream, true))
	}
	if interval := time.Duration(o.ReportInterval); interval < 10*time.Millisecond || interval > 30*time.Second {
		problems = append(problems, errors.New("report-interval: it must be from 10ms to 30s, such as 1s"))
	}
	if o.Hold <= 0 {
		problems = append(problems, errors.New("hold: it must be above zero, such as 60s"))
	}
	if o.FanOut < 1 || o.FanOut > 64 {
		problems = append(problems, errors.New("fan-out: it must be from 1 to 64, such as 2"))
	}
	if len(o.Steer) == 0 || slices.ContainsFunc(o.Steer, func(way string) bool { return !slices.Contains(steerings, way) }) {
		problems = append(problems, fmt.Errorf("steer: %q is not a list of ways: choose from %s", o.Steer, strings.Join(steerings, ", ")))
	}
	return errors.Join(problems...)
}

func (o Origin) checkDNS() error {
	if !slices.Contains(o.Steer, "dns") {
		if o.DNSName+o.DNSAPI+o.DNSTokenFile != "" {
			return errors.New("the dns- settings have no effect: add --steer dns")
		}
		return nil
	}
	if o.DNSName == "" || o.DNSAPI == "" || o.DNSTokenFile == "" {
		return errors.New("steer: dns needs --dns-name, --dns-api and --dns-token-file")
	}
	name, _, err := o.SteeredName()
	own, _ := url.Parse(o.PublicURL)
	missing := o.TLSCert != "" && o.PublicURL == ""
	steered := own != nil && strings.EqualFold(own.Hostname(), name)
	if err == nil && (missing || steered) {
		err = fmt.Errorf("public-url: surrogates send viewers back to it, "+
			"so give a name of this server that DNS does not steer, such as origin.%s", name)
	}
	return errors.Join(err, checkURL("dns-api", o.DNSAPI, true))
}

// SteeredName returns the two halves of DNSName.
func (o Origin) SteeredName() (string, netip.Addr, error) {
	name, text, _ := strings.Cut(o.DNSName, "=")
	record, err := dnsredirect.Record{Name: strings.TrimSpace(name)}.Canonical()
	address, addressErr := netip.ParseAddr(strings.TrimSpace(text))
	if err != nil || addressErr != nil || strings.HasPrefix(record.Name, "*") {
		return "", address, fmt.Errorf("dns-name: %q is not a name and an address: write it like live.example.edu=192.0.2.7", o.DNSName)
	}
	return record.Name, address, nil
}

// Check reports every setting that is wrong.
func (s Surrogate) Check() error {
	return errors.Join(s.Proxy().Check(), s.Public.check(), checkCapacity(s.Capacity))
}

// Proxy returns the settings of the caching proxy that a surrogate also is.
func (s Surrogate) Proxy() Client {
	c := Default[Client]()
	c.Common, c.Listen, c.Admin, c.PeerListen, c.Sites, c.MaxSize = s.Common, s.Listen, s.Admin, s.PeerListen, s.Sites, s.MaxSize
	c.Allow, c.Intercept, c.UpstreamProxy, c.UpstreamCA, c.ConnectTo = s.Allow, s.Intercept, s.UpstreamProxy, s.UpstreamCA, s.ConnectTo
	c.CacheHost = slices.Concat(c.CacheHost, c.Rules.Hosts()) // writing a rule for a host lists it
	return c
}

func (p Public) check() error {
	var problems []error
	if p.PublicURL != "" {
		problems = append(problems, checkURL("public-url", p.PublicURL, false))
	}
	if (p.TLSCert == "") != (p.TLSKey == "") {
		problems = append(problems, errors.New("tls-cert and tls-key go together: give both, or neither"))
	}
	if p.CrowdSize < 100_000 {
		problems = append(problems, fmt.Errorf("crowd-size: %s holds no segment: give a unit, as in 2GB", p.CrowdSize))
	}
	return errors.Join(problems...)
}

func checkCapacity(capacity Rate) error {
	if capacity < leastCapacity {
		return errors.New("capacity: that carries no video: give a rate with its unit, such as 100Mbit")
	}
	return nil
}

// checkURL does not repeat the text, which may hold a password.
func checkURL(key, text string, withPath bool) error {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.User != nil || u.RawQuery+u.Fragment != "" {
		return fmt.Errorf("%s: write it as http://HOST:PORT or https://HOST, with no password or query", key)
	}
	if !withPath && strings.Trim(u.Path, "/") != "" {
		return fmt.Errorf("%s: leave out the path %q", key, u.Path)
	}
	return nil
}

// Bits writes a rate as links are sold, such as 12.5 Mbit.
func (r Rate) Bits() string { return strings.TrimSuffix(Size(r*8).String(), "B") + "bit" }
