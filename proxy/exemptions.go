package proxy

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/base/lru"
)

const (
	// A host whose TLS failed is tried again soon, since a login page on the network may have been the cause.
	tlsRecheck      = time.Minute
	protocolRecheck = time.Hour
	newCARecheck    = 10 * time.Minute
	// listedFor is how long a host stays in the list after its latest failure.
	listedFor     = time.Hour
	maxExemptions = 4096
)

const refusedNewCA = "a browser or player refused the new CA: restart that program, or trust the new ca.pem in it"

// Tunnelled is a listed host that is not being opened, so that the browser can deal with it.
type Tunnelled struct {
	// Host has the port, unless that is 443.
	Host string
	// Cause is a clause about the host, such as "its answers cannot be parsed".
	Cause string
}

// exemption names a host and port, and the device if it is not for all.
type exemption struct {
	target string
	device netip.Addr
}

type exemptionRecord struct {
	cause string
	found time.Time
	ttl   time.Duration
}

// exemptions are the listed hosts that are tunnelled for now.
type exemptions struct {
	records *lru.Map[exemption, exemptionRecord]
}

func newExemptions() exemptions {
	return exemptions{lru.New[exemption, exemptionRecord](maxExemptions)}
}

func (e exemption) key() exemption { return exemption{strings.ToLower(e.target), e.device} }

func (all exemptions) add(e exemption, cause string, ttl time.Duration) {
	all.records.Set(e.key(), exemptionRecord{cause, time.Now(), ttl})
}

// covers reports whether a target is tunnelled for a device now.
func (all exemptions) covers(target string, device netip.Addr) bool {
	return all.inForce(exemption{target: target}) || all.inForce(exemption{target, device})
}

func (all exemptions) inForce(e exemption) bool {
	record, known := all.records.Get(e.key())
	return known && time.Since(record.found) < record.ttl
}

// lapsed reports whether a target was tunnelled for all, and is due to be tried again.
func (all exemptions) lapsed(target string) bool {
	record, known := all.records.Get(exemption{target: target}.key())
	return known && time.Since(record.found) >= record.ttl
}

func (all exemptions) remove(target string) { all.records.Delete(exemption{target: target}.key()) }

// Tunnelled lists, by host, what has been left to the browser within the last hour.
func (s *Server) Tunnelled() []Tunnelled {
	found := map[Tunnelled]bool{}
	for e, record := range s.options.Upstream.exempt.records.Snapshot() {
		if time.Since(record.found) < listedFor && s.hosts.Match(e.target) {
			found[Tunnelled{strings.TrimSuffix(e.target, ":443"), record.cause}] = true
		}
	}
	return slices.SortedFunc(maps.Keys(found), func(a, b Tunnelled) int {
		return cmp.Or(cmp.Compare(a.Host, b.Host), cmp.Compare(a.Cause, b.Cause))
	})
}
