package flashcrowd

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"io"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/internal/base/wait"
)

// server is what an origin knows of the load on itself or on a surrogate.
type server struct {
	// steered is what the origin has sent there. It is known at once, so viewers do not herd between reports.
	steered meter

	mu        sync.Mutex
	rating    rating
	last      report
	unsteered float64
	narrowed  bool // and not yet told of
}

func (s *server) take(now time.Time, r report, hold time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.last, s.unsteered = r, max(0, r.Load-s.steered.rate(now))
	s.narrowed = s.rating.observe(now, r, hold) || s.narrowed
}

// standing is a server's figures at one moment.
type standing struct {
	report
	offered, capacity, room float64
}

func (s *server) standing() standing {
	s.mu.Lock()
	defer s.mu.Unlock()
	return standing{s.last, s.rating.offered, s.rating.capacity(), s.rating.room(s.last)}
}

// newlyNarrowed reports each saturation once.
func (s *server) newlyNarrowed() (narrowed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	narrowed, s.narrowed = s.narrowed, false
	return narrowed
}

// usage is the share of its room that the server is using.
func (s *server) usage(now time.Time) float64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return (s.unsteered + s.steered.rate(now)) / s.rating.room(s.last)
}

// recruit is an origin's link to one of its surrogates.
type recruit struct {
	member
	server
	since   time.Time
	reorder wait.Bell
	hangUp  context.CancelFunc
	gone    atomic.Bool
}

func newRecruit(volunteer member) *recruit {
	r := &recruit{member: volunteer, since: time.Now(), reorder: wait.NewBell()}
	r.rating.offered = volunteer.Capacity
	return r
}

// base is where the surrogate serves an origin's files under its own name.
func (r *recruit) base(origin string) string { return r.URL + ownFolder + origin }

func (o *Origin) ordersFor(r *recruit, s *shape) orders {
	self, place := o.advert(), slices.Index(s.members, r)
	given := orders{Now: time.Now(), Interval: o.Interval, Origin: self, Parent: self.Holder, Restriction: s.restriction, Servers: s.servers}
	if parent := s.parent(place); parent != atOrigin {
		given.Parent = s.members[parent].Holder
	}
	for _, child := range s.children(place) {
		given.Children = append(given.Children, child.Holder)
	}
	return given
}

// enlist returns once the surrogate has taken its place in planned, and from then on follows its reports.
func (o *Origin) enlist(ctx context.Context, r *recruit, planned *shape) error {
	ctx, r.hangUp = context.WithCancel(ctx)
	silence := time.AfterFunc(patience(o.Interval), r.hangUp)
	reports, err := open(ctx, o.peers, r.Holder, routeEnlist, o.ordersFor(r, planned))
	if err != nil {
		silence.Stop()
		r.hangUp()
		return err
	}
	o.tasks.Go(func() { o.keepOrdering(ctx, r) })
	o.tasks.Go(func() {
		defer reports.Close()
		err := readReports(reports, func(load report) bool {
			silence.Reset(patience(o.Interval))
			r.take(time.Now(), load, o.Hold)
			o.feeds.watched(r, load.Watched)
			return !o.Campus.Identity.Revoked(r.ID)
		})
		r.gone.Store(true)
		o.Log.Debug("a surrogate's reports have ended", "surrogate", r.URL, "cause", err)
		silence.Stop()
		r.hangUp()
		o.losses.Ring()
	})
	return nil
}

// readReports reads one report a line, until the stream ends or take is false.
func readReports(stream io.Reader, take func(report) bool) error {
	lines := bufio.NewScanner(stream)
	lines.Buffer(nil, maxReportBytes)
	for lines.Scan() {
		var r report
		if err := json.Unmarshal(lines.Bytes(), &r); err != nil {
			return err
		}
		if min(r.Load, r.Demand, r.Sent, r.Overhead) < 0 || max(r.Load, r.Demand, r.Sent, r.Overhead) > math.MaxInt64 || len(r.Watched) > maxWatched {
			return errors.New("its report is out of range")
		}
		if !take(r) {
			return errors.New("it has been revoked")
		}
	}
	return lines.Err()
}

// keepOrdering sends the latest orders after each change. Failed ones are made up for by the next repeat.
func (o *Origin) keepOrdering(ctx context.Context, r *recruit) {
	for r.reorder.Wait(ctx, leaseTime) {
		s := o.shape.Load()
		if !slices.Contains(s.members, r) {
			continue
		}
		limited, cancel := context.WithTimeout(ctx, patience(o.Interval))
		if err := tell(limited, o.peers, r.Holder, routeOrders, o.ordersFor(r, s)); err != nil {
			o.Log.Debug("a surrogate missed its orders", "surrogate", r.URL, "cause", err)
		}
		cancel()
	}
}

// release lets a surrogate go. One that does not hear of it stops when its lease ends.
func (o *Origin) release(ctx context.Context, r *recruit) {
	o.tasks.Go(func() {
		defer r.hangUp()
		limited, cancel := context.WithTimeout(ctx, patience(o.Interval))
		defer cancel()
		_ = tell(limited, o.peers, r.Holder, routeDismiss, nothing{})
	})
}

func (o *Origin) isRecruit(x exchange) bool {
	return slices.ContainsFunc(o.shape.Load().members, func(r *recruit) bool { return r.ID == x.from.ID })
}
