// Package egress measures and shapes all that an origin or a surrogate sends:
// it counts load, applies the rate limit, paces segments and detects a full link.
package egress

import (
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/potluck-cache/potluck/internal/crowd/protocol"
)

const (
	// RedirectBytes is about what a redirect takes on the wire.
	RedirectBytes = 500
	// minLate is the fewest late segments that point to the link and not to the viewers.
	minLate = 4
)

// Totals count since the start.
type Totals struct {
	// Body bytes that were Asked for by viewers, Served to them, and Pushed to children in the tree.
	Asked, Served, Pushed atomic.Int64
	// Redirects and StandIns count responses.
	Redirects, StandIns atomic.Int64
}

// Shaper stands for a server's link. Every response is written through it.
type Shaper struct {
	Totals Totals

	load, demand, sent, overhead Meter
	interval                     atomic.Int64 // between reports
	// Pushes wait only for each other, and use up the viewers' limit: a starved child would starve its whole branch.
	viewerLimit, pushLimit *rate.Limiter

	mu       sync.Mutex
	sending  map[*Transfer]struct{} // segments that are not paced
	finished int                    // segments since the last report
	late     int                    // those of them that were slow
	watched  map[string]struct{}
}

// NewShaper takes a limit in bytes a second, or zero for none, and the time between reports.
func NewShaper(limit float64, interval time.Duration) *Shaper {
	s := &Shaper{sending: map[*Transfer]struct{}{}, watched: map[string]struct{}{}}
	s.SetInterval(interval)
	if limit > 0 {
		burst := max(protocol.BlockBytes, int(limit/20))
		s.viewerLimit = rate.NewLimiter(rate.Limit(limit), burst)
		s.pushLimit = rate.NewLimiter(rate.Limit(limit), burst)
	}
	return s
}

// SetInterval changes the time between reports.
func (s *Shaper) SetInterval(interval time.Duration) { s.interval.Store(int64(interval)) }

// Window returns the time over which a request counts: its playing time, but at least two reports, so that none misses it.
func (s *Shaper) Window(duration time.Duration) time.Duration {
	return max(duration, 2*time.Duration(s.interval.Load()))
}

// Load returns what viewers are asking for, in bytes a second.
func (s *Shaper) Load(now time.Time) float64 { return s.load.Rate(now) }

// AddWatched lists a path in the next report.
func (s *Shaper) AddWatched(path string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.watched) < protocol.MaxWatched {
		s.watched[path] = struct{}{}
	}
}

// Report returns the load, and starts the next interval.
func (s *Shaper) Report(now time.Time) protocol.Report {
	r := protocol.Report{Load: s.load.Rate(now), Demand: s.demand.Rate(now), Sent: s.sent.Rate(now), Overhead: s.overhead.Rate(now)}
	s.mu.Lock()
	defer s.mu.Unlock()
	late := s.late
	for t := range s.sending {
		if t.isLate(now) {
			late++
		}
	}
	r.Strained = late >= minLate && 2*late > len(s.sending)+s.finished
	for path := range s.watched {
		r.Watched = append(r.Watched, path)
	}
	s.finished, s.late = 0, 0
	clear(s.watched)
	return r
}

// Redirect sends a viewer elsewhere for this one request.
func (s *Shaper) Redirect(w http.ResponseWriter, r *http.Request, location string) {
	now := time.Now()
	s.Totals.Redirects.Add(1)
	s.overhead.Add(now, RedirectBytes, s.Window(0))
	s.sent.Add(now, RedirectBytes, s.Window(0))
	w.Header().Set("Location", location)
	w.Header().Set("Cache-Control", "no-store")
	if protocol.IsRead(r) {
		w.WriteHeader(http.StatusFound)
	} else {
		w.WriteHeader(http.StatusTemporaryRedirect)
	}
}

// Writer returns the writer for a response to a viewer that is not a file.
func (s *Shaper) Writer(w http.ResponseWriter, r *http.Request) *Transfer {
	return &Transfer{ResponseWriter: w, shaper: s, ctx: r.Context(), demandFactor: 1}
}

// RelayWriter returns the writer for another server's response, which counts as load once its length is known.
func (s *Shaper) RelayWriter(w http.ResponseWriter, r *http.Request) http.ResponseWriter {
	return relayWriter{s.Writer(w, r), r.Method}
}

// Accept counts a request for a file as load at once, though the file may still have to be fetched.
func (s *Shaper) Accept(w http.ResponseWriter, r *http.Request, d protocol.Delivery) *Transfer {
	t := &Transfer{ResponseWriter: w, shaper: s, ctx: r.Context(), duration: d.Duration, demandFactor: d.DemandFactor, pace: d.Pace}
	t.expect(d.RequestedBytes(r))
	return t
}

// SendToChild responds to protocol.RouteBytes.
func (s *Shaper) SendToChild(w http.ResponseWriter, r *http.Request, body io.Reader) {
	t := &Transfer{ResponseWriter: w, shaper: s, ctx: r.Context(), toChild: true}
	if _, err := io.Copy(t, body); err != nil {
		panic(http.ErrAbortHandler)
	}
}

func (s *Shaper) startTiming(t *Transfer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sending[t] = struct{}{}
}

func (s *Shaper) stopTiming(t *Transfer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.sending, t)
	s.finished++
	if t.isLate(time.Now()) {
		s.late++
	}
}
