package youtube_test

import (
	"context"
	"net"
	"testing"

	"golang.org/x/time/rate"

	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/node"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestRealPlayerPlaysFromASlowNeighbour(t *testing.T) {
	t.Parallel()
	campus, video := realCampus(t, 180)
	// The link is slowed, and not --max-upload set, so that neither member knows its rate beforehand.
	link := rate.NewLimiter(5_000_000/8, slowWrite)
	neighbour := StartWithEnv(t, campus.Client, "neighbour", func(env *node.Env) {
		listen := env.Listen
		env.Listen = func(address string) (net.Listener, error) {
			listener, err := listen(address)
			return slowListener{listener, link}, err
		}
	})
	download(t, neighbour, video)
	campus.Announced(1)
	playsMostlyFromPeers(t, campus.Client("viewer"), video)
}

func playsMostlyFromPeers(t *testing.T, client *Client, video lab.Video) (served Served) {
	t.Helper()
	var stalls int
	served = client.Measure(func() {
		stalls = watch(NewBrowser(t, client.Address, client.Dir), video, `
			await playTo(40); player.seekTo(120, true); await sleep(0.5); await playTo(135)`)
	})
	t.Logf("served %+v\n%s", served, explain(t, client, "https://youtu.be/"+video.ID))
	Equal(t, "stalls", stalls, 0)
	Equal(t, "rejections", rejections(t, client), 0)
	if served.Peer < 2*served.Origin {
		t.Error("most of the video should come from the neighbour")
	}
	return served
}

const slowWrite = 4 << 10

// slowListener's connections share one rate for what they send.
type slowListener struct {
	net.Listener
	link *rate.Limiter
}

func (l slowListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return slowConn{conn, l.link}, nil
}

type slowConn struct {
	net.Conn
	link *rate.Limiter
}

func (c slowConn) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		part := p[written:min(written+slowWrite, len(p))]
		c.link.WaitN(context.Background(), len(part)) // a part is within the burst, so it cannot fail
		var n int
		n, err = c.Conn.Write(part)
		written += n
	}
	return written, err
}
