package dnsredirect

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"
)

// staticRecord is one name's fixed answer. With no addresses, the name keeps its real one.
type staticRecord struct {
	host      string
	below     bool
	ttl       int
	addresses []netip.Addr
}

func (e staticRecord) pattern() string {
	if e.below {
		return "*." + e.host
	}
	return e.host
}

// Export writes records as the configuration of another resolver: "rpz" (a
// response policy zone, for BIND), "unbound" or "dnsmasq". Those have fixed
// answers, so it names the targets that are healthy now. The warnings say what
// else is lost, and are comments in the text too.
func Export(format string, records []RecordStatus) (text string, warnings []string, err error) {
	names, warnings := flatten(records)
	var out strings.Builder
	comment, write := "#", writeDnsmasq
	switch strings.ToLower(format) {
	case "rpz", "bind":
		comment, write = ";", writeRPZ
	case "unbound":
		write = writeUnbound
		for _, e := range names {
			if apex, both := names[e.host]; e.below && both && !slices.Equal(apex.addresses, e.addresses) {
				return "", nil, fmt.Errorf("a local zone of Unbound cannot tell %s from %s: export as rpz, which Unbound reads too",
					e.host, e.pattern())
			}
		}
	case "dnsmasq":
	default:
		return "", nil, fmt.Errorf("there is no format %q: choose rpz, unbound or dnsmasq", format)
	}
	for _, line := range slices.Concat([]string{"Redirects exported by Potluck."}, warnings) {
		fmt.Fprintln(&out, comment, line)
	}
	write(&out, names)
	return out.String(), warnings, nil
}

func flatten(records []RecordStatus) (names map[string]staticRecord, warnings []string) {
	names = map[string]staticRecord{}
	for _, r := range records {
		if len(r.View) > 0 {
			warnings = append(warnings, fmt.Sprintf("%s is meant only for %v: limit it to them in the resolver.", r.Name, r.View))
		}
		if len(r.Targets) > 1 && r.Policy != All {
			warnings = append(warnings, fmt.Sprintf("%s loses its policy, %s.", r.Name, r.Policy))
		}
		if r.Check != "" {
			warnings = append(warnings, r.Name+" loses its health check: export again when a target fails.")
		}
		addresses := r.fixedAnswer()
		for _, pattern := range slices.Concat(r.Also, []string{r.Name}) {
			if pattern == r.Name || !slices.ContainsFunc(records, func(own RecordStatus) bool { return own.Name == pattern }) {
				host, below := strings.CutPrefix(pattern, "*.")
				names[pattern] = staticRecord{host, below, r.TTL, addresses}
			}
		}
	}
	return names, warnings
}

// fixedAnswer has one address of each family under the policies that keep a device on one target.
func (r RecordStatus) fixedAnswer() (addresses []netip.Addr) {
	single := r.Policy == Failover || r.Policy == Sticky || r.Policy == BySubnet
	for _, t := range r.Targets {
		_, down := r.Down[t.Address]
		if !down && !(single && slices.ContainsFunc(addresses, func(a netip.Addr) bool { return a.Is4() == t.Address.Is4() })) {
			addresses = append(addresses, t.Address)
		}
	}
	return addresses
}

func sorted(names map[string]staticRecord) []staticRecord {
	return slices.SortedFunc(maps.Values(names), func(a, b staticRecord) int { return strings.Compare(a.pattern(), b.pattern()) })
}

func typeOf(address netip.Addr) string {
	if address.Is4() {
		return "A"
	}
	return "AAAA"
}

func writeRPZ(out *strings.Builder, names map[string]staticRecord) {
	fmt.Fprintf(out, "$TTL %d\n@ SOA localhost. nobody.invalid. %d 3600 600 604800 %[1]d\n@ NS localhost.\n",
		defaultTTL, uint32(time.Now().Unix()))
	for _, e := range sorted(names) {
		if len(e.addresses) == 0 {
			fmt.Fprintf(out, "%s CNAME rpz-passthru.\n", e.pattern())
		}
		for _, address := range e.addresses {
			fmt.Fprintf(out, "%s %d %s %s\n", e.pattern(), e.ttl, typeOf(address), address)
		}
	}
}

func writeUnbound(out *strings.Builder, names map[string]staticRecord) {
	out.WriteString("server:\n")
	for _, e := range sorted(names) {
		if _, covered := names["*."+e.host]; covered && !e.below {
			continue
		}
		// A transparent zone answers for the names that it has, with no data for their other types.
		kind := "transparent"
		if e.below && len(e.addresses) > 0 {
			kind = "redirect"
		}
		fmt.Fprintf(out, "  local-zone: \"%s.\" %s\n", e.host, kind)
		for _, address := range e.addresses {
			fmt.Fprintf(out, "  local-data: \"%s. %d %s %s\"\n", e.host, e.ttl, typeOf(address), address)
		}
	}
}

func writeDnsmasq(out *strings.Builder, names map[string]staticRecord) {
	for _, e := range sorted(names) {
		if len(e.addresses) == 0 {
			fmt.Fprintf(out, "server=/%s/#\n", e.pattern())
			continue
		}
		// Without local, AAAA and HTTPS would be forwarded.
		fmt.Fprintf(out, "local=/%s/\n", e.pattern())
		for _, address := range e.addresses {
			fmt.Fprintf(out, "address=/%s/%s\n", e.pattern(), address)
		}
		if _, listed := names["*."+e.host]; !e.below && !listed {
			fmt.Fprintf(out, "server=/*.%s/#\n", e.host)
		}
	}
}
