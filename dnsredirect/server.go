// Package dnsredirect is a DNS server whose records and selection policies
// change while it runs. For a campus it is a caching forwarder that sends chosen
// names to gateways. For a publisher it is the authority of a delegated zone.
//
// miekg/dns reads and writes the messages. The socket loops are this package's
// own, because the library's start a goroutine for every packet.
package dnsredirect

import (
	"cmp"
	"context"
	"fmt"
	"hash/maphash"
	"log/slog"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/base/netaddr"
	"github.com/potluck-cache/potluck/internal/base/quota"
	"github.com/potluck-cache/potluck/internal/base/wait"
)

const (
	maxForwards, maxForwardsEach = 1024, 256
	maxUDPReaders                = 4
)

// Options configure a Server.
type Options struct {
	// Upstreams give the real answers. With none, names that have no record are refused.
	Upstreams []netip.AddrPort
	// Allow lists who may ask about names outside the zones. The default is loopback.
	Allow []netip.Prefix
	// View lists who is redirected. The default is everyone who may ask.
	View []netip.Prefix
	// TrustECS lists the resolvers whose EDNS Client Subnet is believed. They have no rate limit.
	TrustECS []netip.Prefix
	Zones    []Zone
	// RateLimit is the UDP queries a second that one allowed address may send. Zero means 1000.
	RateLimit int
	// KeepDoH leaves out the signal that stops Firefox from switching to DNS over HTTPS.
	KeepDoH bool
	Log     *slog.Logger
}

// Server is a DNS server. Its methods are safe for concurrent use.
type Server struct {
	options   Options
	zones     map[string]*zone
	started   time.Time
	limiter   *limiter
	forwarder *forwarder
	forwards  *quota.Quota
	counts    [Outcomes]atomic.Uint64
	panicked  atomic.Bool

	changing sync.Mutex
	table    atomic.Pointer[table]
	changed  wait.Waker
}

// New checks the options and returns a Server with no records.
func New(options Options) (*Server, error) {
	if len(options.Allow) == 0 {
		options.Allow = netaddr.Loopback()
	}
	options.Log = cmp.Or(options.Log, slog.Default())
	if options.RateLimit < 0 {
		return nil, fmt.Errorf("a rate limit of %d admits nobody: give queries a second, such as %d", options.RateLimit, defaultRateLimit)
	}
	s := &Server{
		options: options, zones: map[string]*zone{}, started: time.Now(), changed: wait.NewWaker(),
		limiter:   &limiter{seed: maphash.MakeSeed(), rate: cmp.Or(options.RateLimit, defaultRateLimit)},
		forwarder: &forwarder{upstreams: options.Upstreams, cache: lru.New[cacheKey, *upstreamAnswer](maxCached)},
		forwards:  quota.New(maxForwards, maxForwardsEach),
	}
	for _, given := range options.Zones {
		z, err := given.compile()
		if err != nil {
			return nil, err
		}
		if s.zones[z.name] != nil {
			return nil, fmt.Errorf("the zone %s is given twice: put all its name servers in one", given.Name)
		}
		s.zones[z.name] = z
	}
	s.table.Store(newTable(nil, &table{}))
	return s, nil
}

// SetRecords replaces every record, from the next query on. After an error nothing has changed.
func (s *Server) SetRecords(records []Record) error {
	canonical, err := Canonical(records)
	if err != nil {
		return err
	}
	s.changing.Lock()
	defer s.changing.Unlock()
	s.table.Store(newTable(canonical, s.table.Load()))
	s.changed.Wake()
	return nil
}

// RecordStatus is a record and what its checks have shown.
type RecordStatus struct {
	Record
	// Down says why each target that is left out of the answers failed its check.
	Down map[netip.Addr]string `json:"down,omitempty"`
	// Loads are the targets' latest reports, under LeastLoaded.
	Loads map[netip.Addr]int64 `json:"loads,omitempty"`
}

// Records returns the records, which the caller must not change.
func (s *Server) Records() (records []RecordStatus) {
	for _, e := range s.table.Load().entries {
		status := RecordStatus{Record: e.Record, Down: map[netip.Addr]string{}, Loads: map[netip.Addr]int64{}}
		for _, t := range e.targets {
			if t.health.down.Load() {
				status.Down[t.Address] = *t.health.problem.Load()
			} else if e.Policy == LeastLoaded {
				status.Loads[t.Address] = t.health.load.Load()
			}
		}
		records = append(records, status)
	}
	return records
}

// Count returns how many queries have had an outcome.
func (s *Server) Count(outcome Outcome) uint64 { return s.counts[outcome].Load() }

// Problem returns why no upstream has answered since the latest query that needed one, or nil.
func (s *Server) Problem() error {
	if err := s.forwarder.problem.Load(); err != nil {
		return *err
	}
	return nil
}

// Serve answers and checks the targets until ctx ends, then closes the listener. A Server serves once.
func (s *Server) Serve(ctx context.Context, listener *Listener) error {
	defer listener.Close()
	if at := slices.IndexFunc(s.options.Upstreams, listener.receives); at >= 0 {
		return fmt.Errorf("the upstream %s is this server itself: name the resolver that has the real answers", s.options.Upstreams[at])
	}
	var work sync.WaitGroup
	work.Go(func() { s.runHealthChecks(ctx, probe.run) })
	for _, socket := range listener.udp {
		for range min(runtime.GOMAXPROCS(0), maxUDPReaders) {
			work.Go(func() { s.serveUDP(ctx, socket, &work) })
		}
	}
	internal := quota.New(maxConnections, maxConnectionsEach)
	external := quota.New(maxConnections, maxConnectionsEach)
	for _, socket := range listener.tcp {
		work.Go(func() { s.serveTCP(ctx, socket, internal, external, &work) })
	}
	<-ctx.Done()
	listener.Close()
	work.Wait()
	return nil
}
