package configs

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/dnsredirect"
)

// DNS configures `potluck dns`.
type DNS struct {
	Common
	Listen string `toml:"listen" default:"127.0.0.1:53" placeholder:"ADDR" help:"Where queries come, over UDP and TCP (${default}). Separate several with commas."`
	Admin  string `toml:"admin" placeholder:"ADDR" help:"The API, metrics and health check (127.0.0.1:8431, or a free port)."`

	Upstream []string `toml:"upstream" placeholder:"ADDR" help:"A resolver that has the real answers. Repeatable. With none, other names are refused."`
	Redirect []string `toml:"redirect" sep:";" placeholder:"PATTERN=IP[,IP…]" help:"Answer a name with every one of these addresses, unchecked. Repeatable."`
	Zone     []string `toml:"zone" sep:";" placeholder:"NAME=NS[,NS…]" help:"Be the authority of a delegated zone with these name servers. Repeatable."`

	Allow     []Network `toml:"allow" placeholder:"CIDR" help:"Who may ask about names outside the zones (loopback). Repeatable."`
	View      []Network `toml:"view" placeholder:"CIDR" help:"Who is redirected (everyone allowed). The rest get real answers. Repeatable."`
	TrustECS  []Network `toml:"trust-ecs" name:"trust-ecs" placeholder:"CIDR" help:"Resolvers whose EDNS Client Subnet is believed. Repeatable."`
	RateLimit int       `toml:"rate-limit" default:"1000" placeholder:"N" help:"UDP queries a second from one allowed address (${default})."`
	KeepDoH   bool      `toml:"keep-doh" name:"keep-doh" help:"Let Firefox switch to DNS over HTTPS, which goes past the redirects."`

	// Records and Zones are the long forms of Redirect and Zone, for a file.
	Records []dnsredirect.Record `toml:"records" kong:"-"`
	Zones   []dnsredirect.Zone   `toml:"zones" kong:"-"`
}

// Check reports every setting that is wrong.
func (d DNS) Check() error {
	_, optionsErr := d.Options()
	_, recordsErr := d.AllRecords()
	problems := []error{d.check(), checkOptionalAddress("admin", d.Admin), optionsErr, recordsErr}
	for _, address := range d.Addresses() {
		problems = append(problems, checkAddress("listen", address))
	}
	if d.RateLimit < 1 {
		problems = append(problems, errors.New("rate-limit: it must be at least 1, such as 1000"))
	}
	return errors.Join(problems...)
}

// Addresses returns where to listen.
func (d DNS) Addresses() []string { return commaList(d.Listen) }

func commaList(text string) []string {
	items := strings.Split(text, ",")
	for i := range items {
		items[i] = strings.TrimSpace(items[i])
	}
	return items
}

// Options returns the server's options.
func (d DNS) Options() (dnsredirect.Options, error) {
	options := dnsredirect.Options{
		Allow: Prefixes(d.Allow), View: Prefixes(d.View), TrustECS: Prefixes(d.TrustECS),
		Zones: slices.Clone(d.Zones), RateLimit: d.RateLimit, KeepDoH: d.KeepDoH,
	}
	var problems []error
	for _, text := range d.Upstream {
		upstream, err := ParseResolver(text)
		options.Upstreams = append(options.Upstreams, upstream)
		if err != nil {
			problems = append(problems, fmt.Errorf("upstream: %w", err))
		}
	}
	for _, text := range d.Zone {
		name, servers, found := strings.Cut(text, "=")
		if !found {
			return options, fmt.Errorf("zone: %q has no name server: write it like cdn.example.edu=ns1.example.edu", text)
		}
		options.Zones = append(options.Zones, dnsredirect.Zone{Name: name, NameServers: commaList(servers)})
	}
	for _, zone := range options.Zones {
		problems = append(problems, zone.Check())
	}
	return options, errors.Join(problems...)
}

// AllRecords returns Records and Redirect together, in canonical form. Redirects of one name add up.
func (d DNS) AllRecords() ([]dnsredirect.Record, error) {
	var plain []dnsredirect.Record
	for _, text := range d.Redirect {
		name, addresses, _ := strings.Cut(text, "=")
		record, err := dnsredirect.Record{Name: name}.Canonical()
		if err != nil {
			return nil, fmt.Errorf("redirect: %w", err)
		}
		at := slices.IndexFunc(plain, func(r dnsredirect.Record) bool { return r.Name == record.Name })
		if at < 0 {
			at, plain = len(plain), append(plain, record)
		}
		for _, item := range commaList(addresses) {
			address, err := netip.ParseAddr(strings.Trim(item, "[]"))
			if err != nil {
				return nil, fmt.Errorf("redirect: %q is not a redirect: write PATTERN=IP[,IP…], such as *.cdn.example=192.0.2.7", text)
			}
			plain[at].Targets = append(plain[at].Targets, dnsredirect.Target{Address: address})
		}
	}
	return dnsredirect.Canonical(slices.Concat(d.Records, plain))
}

// ParseResolver reads the address of a DNS server. The port is 53 unless it is given.
func ParseResolver(text string) (netip.AddrPort, error) {
	trimmed := strings.TrimSpace(text)
	resolver, _ := netip.ParseAddrPort(trimmed)
	if addr, err := netip.ParseAddr(strings.Trim(trimmed, "[]")); err == nil {
		resolver = netip.AddrPortFrom(addr, 53)
	}
	if resolver.Port() == 0 || resolver.Addr().IsUnspecified() {
		return netip.AddrPort{}, fmt.Errorf("%q is not a resolver: write its IP address, such as 192.0.2.53 or [2001:db8::53]:5353", text)
	}
	return resolver, nil
}
