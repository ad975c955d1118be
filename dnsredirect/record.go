package dnsredirect

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/internal/web/hostmatch"
)

const (
	maxRecords = 1024
	maxTargets = 64
	maxRanges  = 1024
	maxWeight  = 10_000
	// A device keeps a dead target for one TTL, so it is short.
	defaultTTL = 10
	maxTTL     = 3600
)

// Record sends some names to some addresses. One with no targets exempts its
// names from a wider record.
type Record struct {
	// Name is a host, or "*." and a name for every host below it. The closest record wins.
	Name string `json:"name" toml:"name"`
	// Also lists more names to answer alike, unless they have records of their own.
	Also    []string `json:"also,omitempty" toml:"also"`
	Targets []Target `json:"targets" toml:"targets"`
	Policy  Policy   `json:"policy,omitempty" toml:"policy"`
	// Check is "tcp:PORT" or "http:PORT/PATH". Without one, every target counts as healthy.
	Check string `json:"check,omitempty" toml:"check"`
	// TTL is in seconds. Zero means 10.
	TTL int `json:"ttl,omitempty" toml:"ttl"`
	// View lists who is redirected, in place of Options.View.
	View []netip.Prefix `json:"view,omitempty" toml:"view"`
}

// Target is one address of a Record.
type Target struct {
	Address netip.Addr `json:"address" toml:"address"`
	// Weight is the target's share under Weighted, and its capacity under LeastLoaded. Zero means 1.
	Weight int `json:"weight,omitempty" toml:"weight"`
	// Subnets are the clients that it serves under BySubnet. With none, it serves the rest.
	Subnets []netip.Prefix `json:"subnets,omitempty" toml:"subnets"`
}

// Canonical checks a record, and returns it in standard spelling with its defaults filled in.
func (r Record) Canonical() (Record, error) {
	name, err := canonicalName(r.Name)
	if err != nil {
		return r, err
	}
	r.Name, r.TTL = name, cmp.Or(r.TTL, defaultTTL)
	r.Policy = cmp.Or(Policy(strings.ReplaceAll(strings.ToLower(strings.TrimSpace(string(r.Policy))), "_", "-")), All)
	r.Check = strings.TrimSpace(r.Check)
	r.Also = slices.Clone(r.Also)
	r.Targets = append([]Target{}, r.Targets...)
	if err := r.normalise(); err != nil {
		return r, fmt.Errorf("record %s: %w", name, err)
	}
	return r, nil
}

func (r *Record) normalise() error {
	how, err := parseCheck(r.Check)
	switch {
	case err != nil:
		return err
	case !slices.Contains(policies, r.Policy):
		return fmt.Errorf("there is no policy %q: choose one of %v", r.Policy, policies)
	case r.Policy == LeastLoaded && how.path == "":
		return errors.New("least-loaded learns the loads from an HTTP check: add one, such as http:80/healthz")
	case r.TTL < 1 || r.TTL > maxTTL:
		return fmt.Errorf("a TTL of %d is out of range: give 1 to %d seconds", r.TTL, maxTTL)
	case len(r.Targets) > maxTargets || len(r.Also) > maxTargets:
		return fmt.Errorf("it may have at most %d targets and %[1]d further names", maxTargets)
	}
	if r.View, err = canonicalRanges(r.View); err != nil {
		return err
	}
	for i, name := range r.Also {
		if r.Also[i], err = canonicalName(name); err != nil {
			return err
		}
	}
	for i := range r.Targets {
		t := &r.Targets[i]
		if err := t.normalise(r.Policy); err != nil {
			return err
		}
		if slices.ContainsFunc(r.Targets[:i], func(other Target) bool { return other.Address == t.Address }) {
			return fmt.Errorf("%s is listed twice: list it once, with a weight if it should get more", t.Address)
		}
	}
	return nil
}

func (t *Target) normalise(policy Policy) (err error) {
	t.Address, t.Weight = t.Address.Unmap(), cmp.Or(t.Weight, 1)
	switch {
	case !t.Address.IsValid():
		return errors.New("a target has no address: give one, such as 192.0.2.7")
	case t.Address.IsUnspecified() || t.Address.IsMulticast() || t.Address.Zone() != "":
		return fmt.Errorf("devices cannot connect to %s: give the server's own address", t.Address)
	case t.Weight < 1 || t.Weight > maxWeight:
		return fmt.Errorf("the weight of %s is out of range: give 1 to %d", t.Address, maxWeight)
	case t.Weight != 1 && policy != Weighted && policy != LeastLoaded:
		return fmt.Errorf("the policy %s would ignore the weight of %s: choose weighted or least-loaded", policy, t.Address)
	case len(t.Subnets) > 0 && policy != BySubnet:
		return fmt.Errorf("the policy %s would ignore the subnets of %s: choose subnet", policy, t.Address)
	}
	t.Subnets, err = canonicalRanges(t.Subnets)
	return err
}

func canonicalName(text string) (string, error) {
	pattern, err := hostmatch.Parse(text)
	if _, notAddress := netip.ParseAddr(string(pattern)); err != nil || notAddress == nil {
		return "", fmt.Errorf("%q is not a name: write one such as video.example.edu or *.cdn.example, with no scheme, port or path", text)
	}
	return string(pattern), nil
}

func canonicalRanges(given []netip.Prefix) (masked []netip.Prefix, err error) {
	if len(given) > maxRanges {
		return nil, fmt.Errorf("a list may have at most %d ranges: merge some", maxRanges)
	}
	for _, prefix := range given {
		if !prefix.IsValid() {
			return nil, errors.New("a range is empty: write it like 192.0.2.0/24")
		}
		masked = append(masked, prefix.Masked())
	}
	return masked, nil
}

// Canonical checks a whole list of records as Server.SetRecords does, and returns each one's canonical form.
func Canonical(records []Record) ([]Record, error) {
	if len(records) > maxRecords {
		return nil, fmt.Errorf("there may be at most %d records: cover several names with one, as in *.cdn.example", maxRecords)
	}
	canonical, seen := make([]Record, len(records)), map[string]bool{}
	for i, given := range records {
		record, err := given.Canonical()
		if err != nil {
			return nil, err
		}
		if seen[record.Name] {
			return nil, fmt.Errorf("%s has two records: put all its addresses in one", record.Name)
		}
		canonical[i], seen[record.Name] = record, true
	}
	return canonical, nil
}
