package flashcrowd

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/web/httpserve"
)

// Steering is a way to send viewers to surrogates.
type Steering string

// The ways, beside DNS. Each works alone.
const (
	ByRedirect        Steering = "redirect"
	ByPlaylist        Steering = "playlist"
	ByContentSteering Steering = "content-steering"
	ByMediator        Steering = "mediator"
)

// Campus is a role's membership.
type Campus struct {
	Identity *coordinator.Identity
	Observer *coordinator.Observer
	// Listener is where other members call, and Address where they are told to.
	Listener net.Listener
	Address  string
}

// OriginOptions configure an Origin.
type OriginOptions struct {
	// Dir holds its state.
	Dir string
	// Files come from the folder Root, or else from the server at Upstream, of which up to SpoolSize bytes are kept.
	Root      string
	Upstream  *url.URL
	Transport http.RoundTripper
	SpoolSize int64

	// URL reaches this origin and no other server. Its host may be unspecified, for others to fill in.
	URL         string
	Certificate *tls.Certificate
	// Capacity is in bytes a second.
	Capacity       float64
	Interval, Hold time.Duration
	FanOut         int
	Steering       []Steering
	DNS            *DNSOptions
	// With no Campus there are no surrogates, and the ladder has only its last step.
	Campus *Campus
	Log    *slog.Logger
}

// Origin is a publisher's server.
type Origin struct {
	OriginOptions
	catalog *catalog
	outlet  *outlet
	self    server
	shape   atomic.Pointer[shape]
	journal journal
	tasks   sync.WaitGroup
	resumed atomic.Bool
	// laddered is when a viewer last asked for a segment that has a lower quality, in Unix nanoseconds.
	laddered atomic.Int64

	peers   *peers
	board   *board
	courier courier
	feeds   feeds
	dns     dnsSteering
	losses  wait.Bell
}

// shape is the network as it stands. It is replaced whole, never changed.
type shape struct {
	tree[*recruit]
	restriction restriction
	// shares are the percentages of viewers for each member, and last for the origin.
	shares  []int
	servers string
	issued  time.Time
}

// NewOrigin returns an Origin with no crowd. Run picks up the one that it had before.
func NewOrigin(options OriginOptions) (*Origin, error) {
	o := &Origin{OriginOptions: options, outlet: newOutlet(0, options.Interval), losses: wait.NewBell()}
	o.self.rating.offered = options.Capacity
	o.shape.Store(&shape{tree: tree[*recruit]{fanOut: options.FanOut}})
	o.feeds.init()
	o.dns.changed = wait.NewBell()
	var from source = folder(options.Root)
	if options.Upstream != nil {
		spool, err := newShelf(filepath.Join(options.Dir, "spool"), options.SpoolSize)
		if err != nil {
			return nil, err
		}
		from = newUpstream(options.Upstream, options.Transport, spool, options.Log)
	}
	o.catalog = newCatalog(from)
	if options.Campus != nil {
		o.peers = newPeers(options.Campus.Identity)
		o.board = newBoard(options.Campus.Observer)
		o.courier.peers, o.courier.log = o.peers, options.Log
		handle(o.peers, routeParcel, o.isRecruit, o.sendParcel)
		handle(o.peers, routeBytes, o.isRecruit, o.sendBytes)
	}
	return o, o.journal.load(options.Dir)
}

// Run serves until ctx ends. It leaves its surrogates in place, since it may only be restarting.
func (o *Origin) Run(ctx context.Context, viewers net.Listener) error {
	services, ctx := errgroup.WithContext(ctx)
	viewers = httpserve.Limit(viewers, maxViewerConns)
	if o.Certificate != nil {
		viewers = tls.NewListener(viewers, tlsFor(o.Certificate))
	}
	services.Go(func() error { return serveViewers(ctx, viewers, o, o.Log) })
	if o.Campus != nil {
		services.Go(func() error { return o.peers.serve(ctx, o.Campus.Listener, o.Log) })
		o.tasks.Go(func() { o.board.run(ctx, o.advert) })
		o.tasks.Go(func() { o.feed(ctx) })
	}
	if o.DNS != nil {
		o.tasks.Go(func() { o.steerByDNS(ctx) })
	}
	o.govern(ctx)
	o.courier.stop(ctx)
	o.tasks.Wait()
	return services.Wait()
}

// Ready reports whether the origin has picked up its crowd, and has asked the master for volunteers.
func (o *Origin) Ready() bool { return o.resumed.Load() && (o.board == nil || o.board.tried.Load()) }

// Totals returns the origin's counters.
func (o *Origin) Totals() *Totals { return &o.outlet.Totals }

func (o *Origin) advert() member {
	self := member{coordinator.Holder{ID: o.Campus.Identity.ID(), Address: o.Campus.Address}, offer{URL: o.URL}}
	if o.DNS != nil {
		self.Name = o.DNS.Name
	}
	return self
}

func (o *Origin) steers(by Steering) bool { return slices.Contains(o.Steering, by) }
