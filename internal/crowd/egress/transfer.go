package egress

import (
	"context"
	"io"
	"net/http"
	"strconv"
	"syscall"
	"time"

	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
)

const (
	// SendTimeout drops a receiver that reads nothing.
	SendTimeout = time.Minute
	// maxInitialLoad is how much of a large file counts as load at once. The rest counts as it is sent.
	maxInitialLoad = 4 << 20
)

// Transfer is the ResponseWriter of one response.
type Transfer struct {
	http.ResponseWriter
	shaper       *Shaper
	ctx          context.Context
	toChild      bool
	duration     time.Duration // of a segment
	demandFactor float64
	pace         float64

	started time.Time
	counted int64 // as load, and not yet written
	written int64
}

// InitialLoad returns how many bytes of a response count as load before any is sent. Only a segment has a duration.
func InitialLoad(bytes int64, duration time.Duration) int64 {
	if duration > 0 {
		return min(bytes, protocol.MaxSegmentBytes)
	}
	return min(bytes, maxInitialLoad)
}

// ServeFile writes the whole response.
func (t *Transfer) ServeFile(r *http.Request, d protocol.Delivery, body io.ReadSeeker) {
	t.started = time.Now()
	// A paced segment is slow on purpose, so it says nothing about the link.
	if t.duration > 0 && t.pace == 0 {
		t.shaper.startTiming(t)
		defer t.shaper.stopTiming(t)
	}
	d.SetHeaders(t.Header())
	if !d.IsStandIn {
		http.ServeContent(t, r, "", d.Modified, body)
		return
	}
	t.shaper.Totals.StandIns.Add(1)
	t.Header().Set("Content-Length", strconv.FormatInt(d.Size, 10))
	if r.Method == http.MethodGet {
		io.Copy(t, body) // with its length declared, a cut body cannot look whole
	}
}

// Unwrap is for http.ResponseController.
func (t *Transfer) Unwrap() http.ResponseWriter { return t.ResponseWriter }

func (t *Transfer) Write(p []byte) (done int, err error) {
	control := http.NewResponseController(t.ResponseWriter)
	defer control.SetWriteDeadline(time.Time{})
	for done < len(p) && err == nil {
		n := min(len(p)-done, protocol.BlockBytes)
		if t.pace > 0 {
			n = min(n, protocol.PacedBlockBytes(t.pace))
		}
		if err := t.throttle(n); err != nil {
			return done, err
		}
		_ = control.SetWriteDeadline(time.Now().Add(SendTimeout)) // not every writer has one
		n, err = t.ResponseWriter.Write(p[done : done+n])
		if err == nil && t.pace > 0 {
			err = control.Flush()
		}
		done += n
		t.countSent(int64(n))
	}
	return done, err
}

// throttle waits until the pace and the rate limit allow n more bytes.
func (t *Transfer) throttle(n int) error {
	if t.pace > 0 {
		due := t.started.Add(protocol.TransferTime(t.written+int64(n), t.pace))
		if !wait.For(t.ctx, time.Until(due)) {
			return t.ctx.Err()
		}
	}
	s := t.shaper
	switch {
	case s.viewerLimit == nil:
		return nil
	case t.toChild:
		s.viewerLimit.ReserveN(time.Now(), n)
		return s.pushLimit.WaitN(t.ctx, n)
	}
	return s.viewerLimit.WaitN(t.ctx, n)
}

// expect counts the bytes that the response will have, before any is sent.
func (t *Transfer) expect(bytes int64) {
	t.counted = InitialLoad(bytes, t.duration)
	t.countLoad(t.counted)
}

func (t *Transfer) countLoad(bytes int64) {
	s, now := t.shaper, time.Now()
	window := s.Window(t.duration)
	s.Totals.Asked.Add(bytes)
	s.load.Add(now, float64(bytes), window)
	s.demand.Add(now, float64(bytes)*t.demandFactor, window)
}

func (t *Transfer) countSent(bytes int64) {
	s, now := t.shaper, time.Now()
	t.written += bytes
	s.sent.Add(now, float64(bytes), s.Window(0))
	if t.toChild {
		s.Totals.Pushed.Add(bytes)
		s.overhead.Add(now, float64(bytes), 2*s.Window(0))
		return
	}
	s.Totals.Served.Add(bytes)
	t.counted -= bytes
	if t.counted < 0 {
		t.countLoad(-t.counted)
		t.counted = 0
	}
}

// isLate does not blame the link for a player that reads no faster than it plays.
func (t *Transfer) isLate(now time.Time) bool {
	socket, _ := t.ctx.Value(socketKey{}).(syscall.RawConn)
	return now.Sub(t.started) > t.duration/2 && (socket == nil || !isReceiverLimited(socket))
}

type relayWriter struct {
	*Transfer
	method string
}

func (w relayWriter) WriteHeader(status int) {
	length, err := strconv.ParseInt(w.Header().Get("Content-Length"), 10, 64)
	if err == nil && w.method == http.MethodGet {
		w.expect(length)
	}
	w.Transfer.WriteHeader(status)
}
