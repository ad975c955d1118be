package peerrelay

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-yamux/v5"
	"golang.org/x/time/rate"
)

const (
	// How many streams one member may open each second, and in a burst.
	openRate, openBurst = 50, 200
	// memberShare divides the relay's rate into the most that one member may take.
	memberShare = 2
	// maxGrowth bounds what all windows together may grow by, and so what slow receivers can make a relay hold.
	maxGrowth = 128 << 20
)

// Limits are the operator's.
type Limits struct {
	// Rate is in bytes a second, for all streams together. Zero means no limit.
	Rate int64
	// Connections bounds the members attached, and also the streams between them.
	Connections int
}

func newPace(bytesPerSecond int64) *rate.Limiter {
	if bytesPerSecond <= 0 {
		return rate.NewLimiter(rate.Inf, 0)
	}
	return rate.NewLimiter(rate.Limit(bytesPerSecond), int(max(maxPiece, bytesPerSecond/50)))
}

// allowance is one member's limits. It outlasts a session, so attaching again gains nothing.
type allowance struct{ opens, pace *rate.Limiter }

func (s *Server) allowanceOf(id string) allowance {
	return s.allowances.Ensure(id, func() allowance {
		return allowance{opens: rate.NewLimiter(openRate, openBurst), pace: newPace((s.limits.Rate + 1) / memberShare)}
	})
}

// Carry waits until n more bytes for a member fit within the limits on rate, and counts them.
func (s *Server) Carry(ctx context.Context, memberID string, n int) error {
	if s.limits.Rate > 0 {
		own := s.allowanceOf(memberID).pace
		for rest := n; rest > 0; rest -= maxPiece {
			for _, pace := range []*rate.Limiter{own, s.pace} {
				if err := pace.WaitN(ctx, min(rest, maxPiece)); err != nil {
					return err
				}
			}
		}
	}
	s.carried.Add(int64(n))
	return nil
}

var errNoGrowth = errors.New("the relay's windows have grown to their limit")

// windowGrowth is what one stream's window has taken of maxGrowth.
type windowGrowth struct {
	total *atomic.Int64

	mu    sync.Mutex
	taken int64
	done  bool
}

func (s *Server) newWindow() (yamux.MemoryManager, error) {
	return &windowGrowth{total: &s.growth}, nil
}

// ReserveMemory always grants a stream's first window, since yamux would end the whole session otherwise.
func (w *windowGrowth) ReserveMemory(size int, priority uint8) error {
	const firstWindow = 255
	if priority == firstWindow {
		return nil
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.done || w.total.Load()+int64(size) > maxGrowth {
		return errNoGrowth
	}
	w.total.Add(int64(size))
	w.taken += int64(size)
	return nil
}

// ReleaseMemory has nothing to do: a window never shrinks.
func (w *windowGrowth) ReleaseMemory(int) {}

func (w *windowGrowth) Done() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.total.Add(-w.taken)
	w.taken, w.done = 0, true
}
