package flashcrowd

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"log/slog"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/wait"
)

// leastInterval bounds how often an origin can make a surrogate report.
const leastInterval = 10 * time.Millisecond

// SurrogateOptions configure a Surrogate.
type SurrogateOptions struct {
	// Dir holds up to Size bytes of the crowd's files.
	Dir  string
	Size int64
	// URL is where viewers come. Its host may be unspecified, for others to fill in.
	URL         string
	Certificate *tls.Certificate
	// Capacity is the most that it sends for a crowd, in bytes a second.
	Capacity float64
	Campus   Campus
	Log      *slog.Logger
}

// Surrogate is a volunteer. It serves one origin at a time, so that the capacity it offers is never promised twice.
type Surrogate struct {
	SurrogateOptions
	peers  *peers
	board  *board
	outlet *outlet
	shelf  *shelf

	life     context.Context
	changing sync.Mutex // held to begin or end a duty
	duty     atomic.Pointer[duty]
	former   atomic.Pointer[member] // the origin served last
	tasks    sync.WaitGroup
}

// NewSurrogate returns a Surrogate that has not been recruited.
func NewSurrogate(options SurrogateOptions) (*Surrogate, error) {
	s := &Surrogate{
		SurrogateOptions: options, peers: newPeers(options.Campus.Identity), board: newBoard(options.Campus.Observer),
		outlet: newOutlet(options.Capacity, time.Second),
	}
	handle(s.peers, routeEnlist, exchange.isOrigin, s.enlist)
	onDuty(s, routeOrders, (*duty).isOrigin, (*duty).takeOrders)
	onDuty(s, routeDismiss, (*duty).isOrigin, func(d *duty, _ exchange, _ nothing) error {
		s.end(d, "dismissed")
		return nil
	})
	onDuty(s, routePush, (*duty).isAbove, (*duty).takePush)
	onDuty(s, routeParcel, (*duty).isChild, (*duty).sendParcel)
	onDuty(s, routeBytes, (*duty).isChild, (*duty).sendBytes)
	var err error
	s.shelf, err = newShelf(filepath.Join(options.Dir, "crowd-files"), options.Size)
	return s, err
}

// onDuty adds a route for members that have a certain place in the present crowd.
func onDuty[Request any](s *Surrogate, route string, admit func(*duty, exchange) bool, serve func(*duty, exchange, Request) error) {
	admitted := func(x exchange) *duty {
		if d := s.duty.Load(); d != nil && admit(d, x) {
			return d
		}
		return nil
	}
	handle(s.peers, route, func(x exchange) bool { return admitted(x) != nil }, func(x exchange, request Request) error {
		if d := admitted(x); d != nil {
			return serve(d, x, request)
		}
		return errNotYours
	})
}

// Run serves until ctx ends. Connections that come to use the proxy go to forProxy.
func (s *Surrogate) Run(ctx context.Context, viewers net.Listener, forProxy func(net.Conn)) error {
	services, ctx := errgroup.WithContext(ctx)
	// Its reports end at once, so that no more viewers are sent, but its duty lasts until those it has are answered.
	var finish context.CancelFunc
	s.life, finish = context.WithCancel(context.WithoutCancel(ctx))
	services.Go(func() error { return s.peers.serve(ctx, s.Campus.Listener, s.Log) })
	services.Go(func() error { return s.serveDoor(ctx, viewers, forProxy) })
	s.tasks.Go(func() { s.watchLease(ctx) })
	s.board.run(ctx, s.advert)
	err := services.Wait()
	finish()
	s.end(s.duty.Load(), "stopping")
	s.tasks.Wait()
	return err
}

// watchLease ends a duty whose origin has fallen silent, or been revoked.
func (s *Surrogate) watchLease(ctx context.Context) {
	for wait.For(ctx, time.Second) {
		if d := s.duty.Load(); d != nil && (d.silence() > leaseTime || s.Campus.Identity.Revoked(d.origin)) {
			s.end(d, "the origin is gone")
		}
	}
}

func (s *Surrogate) advert() member {
	self := member{coordinator.Holder{Address: s.Campus.Address}, offer{URL: s.URL, Capacity: s.Capacity}}
	if s.Certificate != nil {
		names := s.Certificate.Leaf.DNSNames
		self.Covers = names[:min(len(names), 24)]
	}
	if d := s.duty.Load(); d != nil {
		self.Serving = d.origin
	}
	return self
}

// enlist takes up a duty, and reports on it for as long as the origin listens.
func (s *Surrogate) enlist(x exchange, first orders) error {
	d, err := s.begin(x, first)
	if err != nil {
		return err
	}
	control := http.NewResponseController(x.w)
	for {
		_ = control.SetWriteDeadline(time.Now().Add(stallLimit)) // the server's writer has one
		if json.NewEncoder(x.w).Encode(s.outlet.report(time.Now())) != nil || control.Flush() != nil {
			return nil
		}
		select {
		case <-x.r.Context().Done():
			return nil
		case <-d.ctx.Done():
			return nil
		case <-time.After(d.orders.Load().Interval):
		}
	}
}

// begin keeps the duty of an origin that has only restarted.
func (s *Surrogate) begin(x exchange, first orders) (*duty, error) {
	s.changing.Lock()
	defer s.changing.Unlock()
	d := s.duty.Load()
	if d != nil && d.origin != x.from.ID {
		return nil, refusal{http.StatusTooManyRequests, "this surrogate serves another origin"}
	}
	if d != nil {
		return d, d.takeOrders(x, first)
	}
	d = newDuty(s, x.from.ID)
	if err := d.takeOrders(x, first); err != nil {
		d.stop()
		return nil, err
	}
	s.duty.Store(d)
	s.board.changed.Ring()
	s.Log.Info("recruited", "origin", d.orders.Load().Origin.URL)
	return d, nil
}

// end drops the indexes, which would go stale. Segments stay until their space is wanted, in case the crowd comes back.
func (s *Surrogate) end(d *duty, why string) {
	s.changing.Lock()
	defer s.changing.Unlock()
	if d == nil || s.duty.Load() != d {
		return
	}
	s.former.Store(&d.orders.Load().Origin)
	s.duty.Store(nil)
	d.stop()
	s.tasks.Go(func() { d.courier.stop(d.ctx) })
	s.shelf.unpinAll()
	s.board.changed.Ring()
	s.Log.Info("no longer a surrogate", "why", why)
}

// Ready reports whether the surrogate has offered itself to the campus, or tried once.
func (s *Surrogate) Ready() bool { return s.board.tried.Load() }

// Totals returns the surrogate's counters.
func (s *Surrogate) Totals() *Totals { return &s.outlet.Totals }

// Post is a surrogate's part of the status.
type Post struct {
	URL string `json:"url"`
	// Origin is the URL of the origin that it serves. It is empty until it is recruited.
	Origin   string   `json:"origin,omitempty"`
	Parent   string   `json:"parent,omitempty"`
	Children []string `json:"children,omitempty"`
	// Capacity and Load are in bytes a second.
	Capacity int64 `json:"capacity"`
	Load     int64 `json:"load"`
	Stored   int64 `json:"stored_bytes"`
}

// Post describes what the surrogate is doing.
func (s *Surrogate) Post() Post {
	post := Post{URL: fromHere(s.URL), Capacity: int64(s.Capacity), Load: int64(s.outlet.load.rate(time.Now())), Stored: s.shelf.size()}
	if d := s.duty.Load(); d != nil {
		given := d.orders.Load()
		post.Origin, post.Parent = given.Origin.URL, given.Parent.ID
		for _, child := range given.Children {
			post.Children = append(post.Children, child.ID)
		}
	}
	return post
}

func (d *duty) isOrigin(x exchange) bool { return x.isOrigin() && x.from.ID == d.origin }

func (d *duty) isAbove(x exchange) bool {
	return d.isOrigin(x) || x.from.ID == d.orders.Load().Parent.ID
}

// isChild also keeps fetches from going round in a circle while the tree is being re-linked.
func (d *duty) isChild(x exchange) bool {
	return slices.ContainsFunc(d.orders.Load().Children, func(child coordinator.Holder) bool { return child.ID == x.from.ID })
}
