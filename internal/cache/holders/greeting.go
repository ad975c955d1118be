package holders

import (
	"context"
	"time"

	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/cache/peer"
)

// Greeting is a request for an offer of nothing. It opens a connection, and learns how busy a member is.
type Greeting struct {
	sent time.Time
	// offer and err are set when answered is closed.
	answered chan struct{}
	offer    peer.Offer
	err      error
}

// Greet runs ask in the background.
func Greet(ask func() (peer.Offer, error)) *Greeting {
	g := &Greeting{sent: time.Now(), answered: make(chan struct{})}
	go func() {
		defer close(g.answered)
		g.offer, g.err = ask()
	}()
	return g
}

// Pending reports whether the answer is still to come. It may be called on nil.
func (g *Greeting) Pending() bool { return g != nil && !wait.Closed(g.answered) }

// Await reports whether the member answers before ctx ends.
func (g *Greeting) Await(ctx context.Context) bool {
	return wait.Until(ctx, g.answered) && g.err == nil
}

// claimedRate returns what a claimant said of its own progress, if it had had enough time to show any, or else zero.
func (g *Greeting) claimedRate(enough, originDelay time.Duration) float64 {
	if g == nil || g.Pending() || g.offer.Claimed == nil {
		return 0
	}
	flowing := time.Duration(min(g.offer.Claimed.Millis, time.Hour.Milliseconds()))*time.Millisecond - originDelay
	if flowing < enough {
		return 0
	}
	return max(1, float64(g.offer.Claimed.Bytes)/flowing.Seconds())
}
