package flashcrowd

import (
	"context"
	"crypto/tls"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/time/rate"

	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/web/httpserve"
	"github.com/potluck-cache/potluck/proxy"
)

const (
	sliceBytes = 16 << 10
	// stallLimit drops a receiver that takes nothing.
	stallLimit = time.Minute
	// upFront is how much of a large file counts as asked for at once. The rest counts as it is sent.
	upFront = 4 << 20
	// answerBytes is about what a redirect takes on the wire.
	answerBytes = 500
	// leastLate is the fewest late segments that say more of the link than of the viewers.
	leastLate = 4
)

// Totals count body bytes since the start.
type Totals struct {
	// Asked for by viewers, Served to them, and Pushed to children in the tree.
	Asked, Served, Pushed atomic.Int64
	// Redirects and StandIns count answers.
	Redirects, StandIns atomic.Int64
}

// outlet is a server's link: all that it sends is measured here, and limited if it has a limit.
type outlet struct {
	Totals
	load, demand, sent, overhead meter
	interval                     atomic.Int64 // between reports
	// Pushes wait only for each other, and viewers pay for them: a starved child would starve its whole branch.
	viewerLimit, pushLimit *rate.Limiter

	mu       sync.Mutex
	open     map[*transfer]struct{}
	finished int // segments since the last report
	late     int // those of them that were slow
	watched  map[string]struct{}
}

func newOutlet(limit float64, interval time.Duration) *outlet {
	o := &outlet{open: map[*transfer]struct{}{}, watched: map[string]struct{}{}}
	o.interval.Store(int64(interval))
	if limit > 0 {
		burst := max(sliceBytes, int(limit/20))
		o.viewerLimit = rate.NewLimiter(rate.Limit(limit), burst)
		o.pushLimit = rate.NewLimiter(rate.Limit(limit), burst)
	}
	return o
}

// spread is the time over which a request counts: at least two reports, so that none falls between them.
func (o *outlet) spread(plays time.Duration) time.Duration {
	return max(plays, 2*time.Duration(o.interval.Load()))
}

func (o *outlet) watch(path string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.watched) < maxWatched {
		o.watched[path] = struct{}{}
	}
}

func (o *outlet) report(now time.Time) report {
	r := report{Load: o.load.rate(now), Demand: o.demand.rate(now), Sent: o.sent.rate(now), Overhead: o.overhead.rate(now)}
	o.mu.Lock()
	defer o.mu.Unlock()
	late := o.late
	for t := range o.open {
		if t.isLate(now) {
			late++
		}
	}
	r.Strained = late >= leastLate && 2*late > len(o.open)+o.finished
	for path := range o.watched {
		r.Watched = append(r.Watched, path)
	}
	o.finished, o.late = 0, 0
	clear(o.watched)
	return r
}

// redirect sends a viewer elsewhere for this one request.
func (o *outlet) redirect(w http.ResponseWriter, r *http.Request, location string) {
	now := time.Now()
	o.Redirects.Add(1)
	o.overhead.add(now, answerBytes, o.spread(0))
	o.sent.add(now, answerBytes, o.spread(0))
	w.Header().Set("Location", location)
	w.Header().Set("Cache-Control", "no-store")
	if isRead(r) {
		w.WriteHeader(http.StatusFound)
	} else {
		w.WriteHeader(http.StatusTemporaryRedirect)
	}
}

// transfer is the ResponseWriter of one answer.
type transfer struct {
	http.ResponseWriter
	*outlet
	ctx     context.Context
	toChild bool
	plays   time.Duration
	markup  float64 // demand for each byte of load
	pace    float64

	began   time.Time
	prepaid int64 // counted as load, and not yet written
	written int64
}

// toViewer returns the writer for an answer that is not a segment.
func (o *outlet) toViewer(w http.ResponseWriter, r *http.Request) *transfer {
	return &transfer{ResponseWriter: w, outlet: o, ctx: r.Context(), markup: 1}
}

// sendToChild answers routeBytes.
func (o *outlet) sendToChild(x exchange, body io.Reader) {
	if _, err := io.Copy(&transfer{ResponseWriter: x.w, outlet: o, ctx: x.r.Context(), toChild: true}, body); err != nil {
		panic(http.ErrAbortHandler)
	}
}

// ask counts the bytes that the answer will have, before any is sent.
func (t *transfer) ask(bytes int64) {
	t.prepaid = countedAtOnce(bytes, t.plays)
	t.count(t.prepaid)
}

// begin starts the clock that paces a segment, or else finds it late.
func (t *transfer) begin() {
	t.began = time.Now()
	if t.plays > 0 && t.pace == 0 {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.open[t] = struct{}{}
	}
}

func countedAtOnce(bytes int64, plays time.Duration) int64 {
	if plays > 0 {
		return min(bytes, maxSegmentBytes)
	}
	return min(bytes, upFront)
}

func (t *transfer) count(bytes int64) {
	now := time.Now()
	t.Asked.Add(bytes)
	t.load.add(now, float64(bytes), t.spread(t.plays))
	t.demand.add(now, float64(bytes)*t.markup, t.spread(t.plays))
}

func (t *transfer) end() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, timed := t.open[t]; timed {
		delete(t.open, t)
		t.finished++
		if t.isLate(time.Now()) {
			t.late++
		}
	}
}

// isLate spares a player that reads no faster than it plays.
func (t *transfer) isLate(now time.Time) bool {
	socket, _ := t.ctx.Value(connKey{}).(syscall.RawConn)
	return now.Sub(t.began) > t.plays/2 && (socket == nil || !heldByReceiver(socket))
}

func (t *transfer) Unwrap() http.ResponseWriter { return t.ResponseWriter }

func (t *transfer) Write(p []byte) (done int, err error) {
	control := http.NewResponseController(t.ResponseWriter)
	defer control.SetWriteDeadline(time.Time{})
	for done < len(p) && err == nil {
		n := min(len(p)-done, sliceBytes)
		if t.pace > 0 {
			n = min(n, paceSlice(t.pace))
		}
		if err := t.await(n); err != nil {
			return done, err
		}
		_ = control.SetWriteDeadline(time.Now().Add(stallLimit)) // not every writer has one
		if n, err = t.ResponseWriter.Write(p[done : done+n]); err == nil && t.pace > 0 {
			err = control.Flush()
		}
		done += n
		t.wrote(int64(n))
	}
	return done, err
}

func (t *transfer) await(n int) error {
	if t.pace > 0 && !wait.For(t.ctx, time.Until(t.began.Add(timeFor(t.written+int64(n), t.pace)))) {
		return t.ctx.Err()
	}
	switch {
	case t.viewerLimit == nil:
		return nil
	case t.toChild:
		t.viewerLimit.ReserveN(time.Now(), n)
		return t.pushLimit.WaitN(t.ctx, n)
	}
	return t.viewerLimit.WaitN(t.ctx, n)
}

func (t *transfer) wrote(n int64) {
	now := time.Now()
	t.written += n
	t.sent.add(now, float64(n), t.spread(0))
	if t.toChild {
		t.Pushed.Add(n)
		t.overhead.add(now, float64(n), 2*t.spread(0))
		return
	}
	t.Served.Add(n)
	t.prepaid -= n
	if t.prepaid < 0 {
		t.count(-t.prepaid)
		t.prepaid = 0
	}
}

// paceSlice is a tenth of a second's worth, so that a paced body comes evenly.
func paceSlice(pace float64) int { return max(1024, int(pace/10)) }

func timeFor(bytes int64, rate float64) time.Duration {
	return time.Duration(float64(bytes) / rate * float64(time.Second))
}

type connKey struct{}

// serveViewers runs a viewers' port until ctx ends.
func serveViewers(ctx context.Context, listener net.Listener, handler http.Handler, log *slog.Logger) error {
	server := httpserve.New(handler, log)
	server.ConnContext = func(ctx context.Context, conn net.Conn) context.Context {
		ctx = proxy.ConnContext(ctx, conn)
		socket := socketOf(conn)
		if socket == nil {
			return ctx
		}
		keepLittleUnsent(socket)
		return context.WithValue(ctx, connKey{}, socket)
	}
	return httpserve.Run(ctx, server, listener, httpserve.DrainTime)
}

// tlsFor offers HTTP/1.1 alone, where a connection carries one segment at a time and so shows what holds it up.
func tlsFor(certificate *tls.Certificate) *tls.Config {
	return &tls.Config{Certificates: []tls.Certificate{*certificate}, NextProtos: []string{"http/1.1"}}
}

// socketOf looks under TLS and other wrappers, and returns nil if it finds no socket.
func socketOf(conn net.Conn) syscall.RawConn {
	switch c := conn.(type) {
	case syscall.Conn:
		socket, _ := c.SyscallConn()
		return socket
	case interface{ NetConn() net.Conn }:
		return socketOf(c.NetConn())
	}
	return nil
}
