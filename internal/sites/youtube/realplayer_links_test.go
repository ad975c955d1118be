package youtube_test

import (
	"context"
	"net"
	"testing"

	"golang.org/x/time/rate"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/node"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestRealPlayerPlaysFromASlowNeighbour(t *testing.T) {
	t.Parallel()
	campus, video := realCampus(t, 180)
	// The link is slowed, and not --max-upload set, so that neither member knows its rate beforehand.
	neighbour := startNeighbour(t, campus, link{rate: rate.NewLimiter(5_000_000/8, slowWrite)})
	download(t, neighbour, video)
	campus.Announced(1)
	playsMostlyFromPeers(t, campus.Client("viewer"), video)
}

func TestRealPlayerPlaysThroughARelay(t *testing.T) {
	t.Parallel()
	campus, video := realCampus(t, 180)
	neighbour := startNeighbour(t, campus, link{refuses: true})
	download(t, neighbour, video)
	neighbour.Attached()
	campus.Announced(1)
	client := campus.Client("viewer")
	client.Attached()
	served := playsMostlyFromPeers(t, client, video)
	if relayed := campus.Master.Status(t.Context()).Relay.Bytes; relayed < served.Peer {
		t.Errorf("the relay carried %d of the %d bytes that came from the neighbour", relayed, served.Peer)
	}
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
	if served.Peer < 2*served.Origin {
		t.Fatal("most of the video should come from the neighbour")
	}
	Equal(t, "rejections", rejections(t, client), 0)
	return served
}

const slowWrite = 4 << 10

// link is a member's way to the rest of the campus.
type link struct {
	// rate, if set, is shared by all that the member sends.
	rate *rate.Limiter
	// refuses has each inbound connection closed before a byte is exchanged.
	refuses bool
}

func startNeighbour(t *testing.T, campus *Campus, l link) *Client {
	peerAddress := FreeAddress(t)
	overLink := func(env *node.Env) {
		listen, dial := env.Listen, env.Dial
		env.Listen = func(address string) (net.Listener, error) {
			listener, err := listen(address)
			if err != nil || address != peerAddress {
				return listener, err
			}
			return linkListener{listener, l}, nil
		}
		env.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
			return l.shape(dial(ctx, network, address))
		}
	}
	return StartWithEnv(t, campus.Client, "neighbour", overLink, func(c *configs.Client) { c.PeerListen = peerAddress })
}

func (l link) shape(conn net.Conn, err error) (net.Conn, error) {
	if err != nil || l.rate == nil {
		return conn, err
	}
	return slowConn{conn, l.rate}, nil
}

type linkListener struct {
	net.Listener
	link link
}

func (l linkListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil || !l.link.refuses {
			return l.link.shape(conn, err)
		}
		conn.Close()
	}
}

type slowConn struct {
	net.Conn
	rate *rate.Limiter
}

func (c slowConn) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		part := p[written:min(written+slowWrite, len(p))]
		c.rate.WaitN(context.Background(), len(part)) // a part is within the burst, so it cannot fail
		var n int
		n, err = c.Conn.Write(part)
		written += n
	}
	return written, err
}
