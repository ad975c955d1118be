package configs

import (
	"fmt"
	"math"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Size is a number of bytes, typed as 20GB or 512 MiB.
type Size int64

// Rate is a number of bytes a second, typed as 200Mbit or 5MB/s.
type Rate int64

// Duration is a length of time, typed as 200ms, 12h or 30d.
type Duration time.Duration

// Network is a range of addresses, typed as 192.0.2.0/24, or a single address.
type Network netip.Prefix

var quantity = regexp.MustCompile(`^(\d+(?:\.\d+)?)\s*(?i:([kmgt]?)(i?))([a-zA-Z/]*)$`)

// splitQuantity reads a number and its multiplier, and returns the unit that is left.
func splitQuantity(text []byte) (amount float64, unit string, ok bool) {
	parts := quantity.FindStringSubmatch(strings.TrimSpace(strings.NewReplacer("\u00a0", " ", "_", "").Replace(string(text))))
	if parts == nil || parts[2] == "" && parts[3] != "" {
		return 0, "", false
	}
	amount, _ = strconv.ParseFloat(parts[1], 64)
	base := 1000.0
	if parts[3] != "" {
		base = 1024
	}
	if parts[2] != "" {
		amount *= math.Pow(base, float64(strings.Index("kmgt", strings.ToLower(parts[2]))+1))
	}
	return amount, parts[4], amount < 1<<60
}

// UnmarshalText reads a size. KB, MB, GB and TB are powers of 1000, and KiB to TiB powers of 1024.
func (s *Size) UnmarshalText(text []byte) error {
	amount, unit, ok := splitQuantity(text)
	if !ok || unit != "" && !strings.EqualFold(unit, "b") {
		return fmt.Errorf("%q is not a size: write it like 20GB or 512MiB", text)
	}
	*s = Size(amount)
	return nil
}

func (s Size) String() string {
	amount, units := float64(s), []string{"B", "kB", "MB", "GB", "TB"}
	for len(units) > 1 && amount >= 999.5 {
		amount, units = amount/1000, units[1:]
	}
	if amount >= 99.95 || units[0] == "B" {
		return fmt.Sprintf("%.0f %s", amount, units[0])
	}
	return fmt.Sprintf("%.1f %s", amount, units[0])
}

// UnmarshalText reads a rate. "bit" and "bps" mean bits, and a capital B means bytes.
func (r *Rate) UnmarshalText(text []byte) error {
	amount, unit, ok := splitQuantity(text)
	lower := strings.ToLower(unit)
	bareNumber := unit == "" && !strings.ContainsAny(string(text), "kmgtKMGT")
	inBytes := unit == "B" || unit == "B/s" || unit == "Bps"
	inBits := unit == "b/s" || lower == "bps" || strings.TrimSuffix(strings.TrimSuffix(lower, "/s"), "s") == "bit"
	switch {
	case ok && (amount == 0 || bareNumber || inBytes):
		*r = Rate(math.Ceil(amount))
	case ok && inBits:
		*r = Rate(math.Ceil(amount / 8))
	default:
		return fmt.Errorf("%q is not a rate: write bits like 200Mbit, or bytes like 5MB/s", text)
	}
	return nil
}

// UnmarshalText reads what time.ParseDuration does, or a number of days.
func (d *Duration) UnmarshalText(text []byte) error {
	spelled, scale := strings.ToLower(strings.Join(strings.Fields(string(text)), "")), time.Duration(1)
	if days, ok := strings.CutSuffix(spelled, "d"); ok {
		spelled, scale = days+"h", 24
	}
	parsed, err := time.ParseDuration(spelled)
	if err != nil || parsed < 0 || parsed > math.MaxInt64/scale {
		return fmt.Errorf("%q is not a length of time: write it like 200ms, 15m, 12h or 30d", text)
	}
	*d = Duration(parsed * scale)
	return nil
}

// UnmarshalText reads a range in CIDR form, or one address.
func (n *Network) UnmarshalText(text []byte) error {
	trimmed := strings.TrimSpace(string(text))
	if addr, err := netip.ParseAddr(trimmed); err == nil {
		*n = Network(netip.PrefixFrom(addr, addr.BitLen()))
		return nil
	}
	prefix, err := netip.ParsePrefix(trimmed)
	if err != nil {
		return fmt.Errorf("%q is not an address range: write it like 192.0.2.0/24", text)
	}
	*n = Network(prefix.Masked())
	return nil
}

// Prefixes converts a list of networks.
func Prefixes(networks []Network) (prefixes []netip.Prefix) {
	for _, n := range networks {
		prefixes = append(prefixes, netip.Prefix(n))
	}
	return prefixes
}
