package member

import (
	"context"
	"errors"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// delayed connects after a time, which may be longer than anyone waits.
type delayed struct{ tcp, tls atomic.Int64 }

func (d *delayed) after(ctx context.Context, delay *atomic.Int64) (net.Conn, error) {
	select {
	case <-time.After(time.Duration(delay.Load())):
		conn, _ := net.Pipe()
		return conn, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (d *delayed) DialPlain(ctx context.Context, _ string) (net.Conn, error) {
	return d.after(ctx, &d.tcp)
}

func (d *delayed) Handshake(ctx context.Context, _ net.Conn, _ string) (net.Conn, error) {
	return d.after(ctx, &d.tls)
}

func TestDirectGetsAHeadStartOnlyWhereItIsBelievedToWork(t *testing.T) {
	const never, ms = time.Hour, time.Millisecond
	type dial struct {
		after, tcp, tls time.Duration
		direct          bool
		took            time.Duration
	}
	for name, story := range map[string]struct {
		relay, reach string
		dials        []dial
	}{
		"an open LAN, not yet checked": {"relay:1", ReachUnknown, []dial{{0, ms, 50 * ms, true, 51 * ms}}},
		"dropped, not yet checked": {"relay:1", ReachUnknown, []dial{
			{0, never, 0, false, lanHeadStart}, {0, never, 0, false, 0}, {time.Minute, never, 0, false, 0},
		}},
		"dropped for this member only": {"relay:1", ReachDirect, []dial{{0, never, 0, false, headStart}, {0, never, 0, false, 0}}},
		"open for this member only": {"relay:1", ReachRelayed, []dial{
			{0, 90 * ms, 90 * ms, false, 0}, {time.Second, 90 * ms, 90 * ms, true, 180 * ms},
		}},
		"a firewall that opens": {"relay:1", ReachRelayed, []dial{
			{0, never, 0, false, 0}, {time.Minute, ms, ms, false, 0}, {time.Second, ms, ms, true, 2 * ms},
		}},
		"something else accepts":  {"relay:1", ReachDirect, []dial{{0, 0, never, false, handshakeWait}}},
		"unreachable, no relay":   {"", ReachUnreachable, []dial{{0, never, 0, false, lanHeadStart}, {0, never, 0, false, 0}}},
		"slow, with no other way": {"", ReachUnknown, []dial{{0, time.Second, time.Second, true, 2 * time.Second}}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				network := &delayed{}
				dialer := newDirectDialer(network)
				for i, want := range story.dials {
					time.Sleep(want.after)
					network.tcp.Store(int64(want.tcp))
					network.tls.Store(int64(want.tls))
					started := time.Now()
					_, err := dialer.dial(t.Context(), Contact{ID: "a", Address: "a:1", Relay: story.relay, Reach: story.reach})
					if took := time.Since(started); errors.Is(err, ErrNotDirect) == want.direct || took != want.took {
						t.Errorf("dial %d took %s and gave %v", i, took, err)
					}
				}
				time.Sleep(attemptTimeout)
			})
		})
	}
}
